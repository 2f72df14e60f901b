//! What the messages of one call have in common (RFC 3261 §12).

use std::net::SocketAddr;

use crate::sip::context::Context;
use crate::sip::message::Message;
use crate::sip::method::Method;
use crate::sip::transaction::Hop;
use crate::sip::{Protocol, header, token};

/// The user in our Contact.
pub const CONTACT_USER: &str = "gateway";

/// How a peer reaches us.
#[derive(Clone, Copy)]
pub struct Local {
    pub protocol: Protocol,
    pub address: SocketAddr,
}

pub struct Dialog {
    pub call_id: String,
    /// Where requests go, unless the route or the target is another address of the peer.
    pub peer: Hop,
    pub tag: String,
    /// We began it.
    pub is_ours: bool,
    /// Our user has made the call part of a conference (RFC 4579 §3).
    pub is_focus: bool,
    pub local: Local,
    from: String,
    to: String,
    target: String,
    routes: Vec<String>,
    sequence: u32,
    peer_sequence: Option<u32>,
}

impl Dialog {
    /// For requests from the address `from` to the user with the URI `to`, who is at `target`.
    pub fn calling(local: Local, peer: Hop, from: &str, to: &str, target: String) -> Self {
        let tag = token();
        Self {
            call_id: token() + &token(),
            peer,
            local,
            from: format!("{from};tag={tag}"),
            to: format!("<{to}>"),
            tag,
            is_ours: true,
            is_focus: false,
            target,
            routes: Vec::new(),
            sequence: 0,
            peer_sequence: None,
        }
    }

    pub fn called(local: Local, peer: Hop, invite: &Message) -> Self {
        let target = format!("sip:{}", peer.address);
        let mut dialog = Self {
            call_id: invite.call_id().to_owned(),
            is_ours: false,
            to: invite.text("From").to_owned(),
            routes: recorded_routes(invite),
            peer_sequence: Some(invite.sequence()),
            ..Self::calling(local, peer, invite.text("To"), "", target)
        };
        dialog.retarget(invite);
        dialog
    }

    /// The dialog in which we sent `request`.
    pub fn of_request(local: Local, peer: Hop, request: &Message) -> Self {
        Self {
            call_id: request.call_id().to_owned(),
            from: request.text("From").to_owned(),
            to: request.text("To").to_owned(),
            routes: request.list("Route").map(str::to_owned).collect(),
            sequence: request.sequence(),
            ..Self::calling(local, peer, "", "", request.uri().to_owned())
        }
    }

    /// Makes this the dialog that a response to our first INVITE has begun (§12.1.2).
    pub fn follow(&mut self, response: &Message) {
        if response.to_tag() != self.peer_tag() {
            self.peer_sequence = None;
        }
        self.to = response.text("To").to_owned();
        self.routes = recorded_routes(response);
        self.routes.reverse();
        self.retarget(response);
    }

    /// Our first INVITE goes anew to another peer or URI, which is the target until one is named.
    pub fn redirect(&mut self, peer: Hop, target: &str) {
        (self.peer, self.target, self.routes) = (peer, target.to_owned(), Vec::new());
    }

    pub fn peer_tag(&self) -> Option<&str> {
        header::parameter(&self.to, "tag")
    }

    pub fn retarget(&mut self, message: &Message) {
        if let Some(contact) = message.list("Contact").find_map(header::uri) {
            self.target = contact.to_owned();
        }
    }

    /// Where the next request goes.
    pub fn hop(&self, cx: &Context) -> Hop {
        let next = self.routes.first().map_or(Some(&*self.target), |route| header::uri(route));
        cx.follow(next.unwrap_or_default(), self.peer)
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
        self.with_contact(response.with_list("Record-Route", request.all("Record-Route")))
    }

    pub fn with_contact(&self, message: Message) -> Message {
        let focus = if self.is_focus { ";isfocus" } else { "" };
        let transport = match self.local.protocol {
            Protocol::Udp => "",
            Protocol::Tcp => ";transport=tcp",
            Protocol::Tls => ";transport=tls",
        };
        let address = self.local.address;
        message.with("Contact", format_args!("<sip:{CONTACT_USER}@{address}{transport}>{focus}"))
    }

    pub fn numbered(&self, method: Method, sequence: u32) -> Message {
        let first = self.routes.first().and_then(|route| header::uri(route));
        // §12.2.1.1: a strict router takes the target's place, and the target ends the route.
        let (uri, routes) = match first.filter(|uri| !header::has_parameter(uri, "lr")) {
            Some(strict) => (strict, [&self.routes[1..], &[format!("<{}>", self.target)]].concat()),
            None => (&*self.target, self.routes.clone()),
        };
        Message::request(method.clone(), uri)
            .with("Via", self.via())
            .with("Max-Forwards", 70)
            .with_list("Route", routes.iter().map(String::as_str))
            .with("From", &self.from)
            .with("To", &self.to)
            .with("Call-ID", &self.call_id)
            .with("CSeq", format_args!("{sequence} {method}"))
    }

    fn via(&self) -> String {
        let Local { protocol, address } = self.local;
        // RFC 5923: the peer may send its own requests on our connection.
        let alias = if protocol == Protocol::Udp { "" } else { ";alias" };
        format!("SIP/2.0/{} {address};branch=z9hG4bK{}{alias};rport", protocol.name(), token())
    }
}

fn recorded_routes(message: &Message) -> Vec<String> {
    message.list("Record-Route").filter(|route| !route.is_empty()).map(str::to_owned).collect()
}
