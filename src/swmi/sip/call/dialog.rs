//! What the messages of one call have in common (RFC 3261 §12).

use std::net::SocketAddr;

use crate::swmi::sip::message::Message;
use crate::swmi::sip::method::Method;
use crate::swmi::sip::{header, token};

pub struct Dialog {
    pub call_id: String,
    /// Every message goes here, whatever Contact and Record-Route say.
    pub peer: SocketAddr,
    pub tag: String,
    /// We began it.
    pub is_ours: bool,
    /// The telephone user has made the call part of a conference (RFC 4579 §3).
    pub is_focus: bool,
    /// Where the peer reaches us.
    pub local: SocketAddr,
    from: String,
    to: String,
    target: String,
    routes: Vec<String>,
    sequence: u32,
    peer_sequence: Option<u32>,
}

impl Dialog {
    /// For a call from the address `from` to the URI `target`.
    pub fn calling(local: SocketAddr, peer: SocketAddr, from: &str, target: String) -> Self {
        let tag = token();
        Self {
            call_id: token() + &token(),
            peer,
            local,
            from: format!("{from};tag={tag}"),
            to: format!("<{target}>"),
            tag,
            is_ours: true,
            is_focus: false,
            target,
            routes: Vec::new(),
            sequence: 0,
            peer_sequence: None,
        }
    }

    pub fn called(local: SocketAddr, peer: SocketAddr, invite: &Message) -> Self {
        let mut dialog = Self {
            call_id: invite.call_id().to_owned(),
            is_ours: false,
            to: invite.text("From").to_owned(),
            routes: invite.list("Record-Route").map(str::to_owned).collect(),
            peer_sequence: Some(invite.sequence()),
            ..Self::calling(local, peer, invite.text("To"), format!("sip:{peer}"))
        };
        dialog.retarget(invite);
        dialog
    }

    /// Takes the 2xx to our first INVITE.
    pub fn confirm(&mut self, response: &Message) {
        self.to = response.text("To").to_owned();
        self.routes = response.list("Record-Route").map(str::to_owned).collect();
        self.routes.reverse();
        self.retarget(response);
    }

    pub fn retarget(&mut self, message: &Message) {
        if let Some(contact) = message.list("Contact").find_map(header::uri) {
            self.target = contact.to_owned();
        }
    }

    /// Notes a request's number, and says whether it is newer than all before (§12.2.2).
    pub fn is_in_order(&mut self, request: &Message) -> bool {
        let newer = self.peer_sequence < Some(request.sequence());
        self.peer_sequence = self.peer_sequence.max(Some(request.sequence()));
        newer
    }

    pub fn request(&mut self, method: Method) -> Message {
        self.sequence += 1;
        self.numbered(method, self.sequence)
    }

    /// The ACK of a 2xx, with the credentials of its INVITE (§13.2.2.4).
    pub fn ack(&self, invite: &Message) -> Message {
        self.numbered(Method::Ack, invite.sequence())
            .with_all("Authorization", invite.all("Authorization"))
            .with_all("Proxy-Authorization", invite.all("Proxy-Authorization"))
    }

    /// Makes a new transaction of a request that was refused (§8.1.3.5).
    pub fn renew(&mut self, request: Message) -> Message {
        self.sequence += 1;
        let sequence = format!("{} {}", self.sequence, request.method());
        request.replacing("Via", self.via()).replacing("CSeq", sequence)
    }

    /// A response that sets up or refreshes the dialog (§12.1.1).
    pub fn accept(&self, request: &Message, status: u16) -> Message {
        let response = request.response(status, &self.tag);
        self.with_contact(response.with_all("Record-Route", request.all("Record-Route")))
    }

    pub fn with_contact(&self, message: Message) -> Message {
        let focus = if self.is_focus { ";isfocus" } else { "" };
        message.with("Contact", format_args!("<sip:gateway@{}>{focus}", self.local))
    }

    fn numbered(&self, method: Method, sequence: u32) -> Message {
        Message::request(method.clone(), &self.target)
            .with("Via", self.via())
            .with("Max-Forwards", 70)
            .with_all("Route", &self.routes)
            .with("From", &self.from)
            .with("To", &self.to)
            .with("Call-ID", &self.call_id)
            .with("CSeq", format_args!("{sequence} {method}"))
    }

    fn via(&self) -> String {
        format!("SIP/2.0/UDP {};branch=z9hG4bK{};rport", self.local, token())
    }
}
