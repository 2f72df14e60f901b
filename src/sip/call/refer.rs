//! The far end transfers the call (RFC 3515, RFC 5589). Our user makes the new call.

use super::Call;
use crate::sip::context::Context;
use crate::sip::message::{self, Message};
use crate::sip::method::Method;
use crate::sip::transaction::{Hop, Owner};
use crate::sip::{Event, header, party};

impl Call {
    pub(super) fn take_refer(&mut self, cx: &mut Context, from: Hop, refer: &Message) {
        let uri = header::uri(refer.text("Refer-To")).unwrap_or_default();
        let (uri, headers) = uri.split_once('?').unwrap_or((uri, ""));
        let to = match party::number(uri) {
            _ if uri.is_empty() => Err(400),
            _ if !self.is_active() => Err(403),
            _ if self.refer.is_some() => Err(491),
            number => number.ok_or(404),
        };
        let status = to.as_ref().err().copied().unwrap_or(202);
        self.respond(cx, from, self.dialog.with_contact(self.plain(refer, status)));
        if let Ok(to) = to {
            self.refer = Some(refer.sequence());
            self.report_refer(cx, 100);
            let replaces = header::named(headers.split('&'), "Replaces").and_then(header::unescape);
            self.tell(cx, Event::Refer { to, replaces });
        }
    }

    pub(super) fn report_refer(&mut self, cx: &mut Context, status: u16) {
        let Some(id) = self.refer.filter(|_| self.is_active()) else { return };
        self.refer.take_if(|_| status >= 200);
        let state =
            if status < 200 { "active;expires=300" } else { "terminated;reason=noresource" };
        let notify = self.dialog.request(Method::Notify);
        let notify = (self.dialog.with_contact(notify))
            .with("Event", format_args!("refer;id={id}"))
            .with("Subscription-State", state)
            .with_body(
                "message/sipfrag",
                format!("SIP/2.0 {status} {}\r\n", message::phrase(status)),
            );
        // The last is repeated even if the call ends first.
        self.send_as(cx, notify, if status == 200 { Owner::Nobody } else { Owner::Call(self.key) });
    }
}
