//! A call's priority from 0 to 15: Priority (RFC 3261 §20.26), and Resource-Priority in the
//! namespaces of mission-critical push-to-talk (RFC 4412, RFC 8101).

use super::message::Message;

const EMERGENCY: u8 = 15;

pub fn read(invite: &Message) -> Option<u8> {
    let level = |value: &str| {
        let (namespace, level) = value.split_once('.')?;
        let is_known = ["mcpttp", "mcpttq"].contains(&&*namespace.to_ascii_lowercase());
        level.parse().ok().filter(|&level| is_known && level <= EMERGENCY)
    };
    let emergency = invite.lists("Priority", "emergency").then_some(EMERGENCY);
    emergency.or(invite.list("Resource-Priority").filter_map(level).max())
}

pub fn write(invite: Message, priority: Option<u8>) -> Message {
    invite
        .with_all("Priority", (priority == Some(EMERGENCY)).then_some("emergency"))
        .with_all("Resource-Priority", priority.map(|level| format!("mcpttp.{level}")))
}
