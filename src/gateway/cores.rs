//! The cores: which are up, which one takes a call, and each call's speech stream to its core.

use std::net::SocketAddr;
use std::time::Instant;

use tetra::Identity;
use tetra::isdncc::{CallId, Indication, Primitive};

use super::call::{Call, CallName};
use super::context::Context;
use super::leg_context::LegContext;
use super::{Gateway, Output};
use crate::ports::core::CoreEvent;
use crate::ports::media::{Control, StreamId};

/// Why no core takes a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoCore {
    /// The identity is in no core's `identities`.
    Unserved,
    Down,
}

/// The stream of all callers to a talkgroup, where the core has one call for them.
pub struct SharedStream {
    core: usize,
    group: Identity,
    stream: (StreamId, SocketAddr),
    calls: usize,
}

impl<M: Control> Gateway<M> {
    /// Takes an event from a core, which is named by its place in the configuration.
    pub fn handle_core(&mut self, now: Instant, core: usize, event: CoreEvent) {
        self.step(now, |gateway| match event {
            CoreEvent::Up => gateway.cx.cores_up[core] = true,
            CoreEvent::Unavailable => gateway.cx.cores_up[core] = false,
            CoreEvent::Down => {
                gateway.cx.cores_up[core] = false;
                gateway.lose_core(core);
            }
            CoreEvent::Request(Primitive { call: id, body, .. }) => {
                gateway.request(&CallName { core, id }, &body);
            }
            CoreEvent::Stream(id, command) => {
                let call = gateway.names.get(&CallName { core, id }).map(|key| &gateway.calls[key]);
                if let Some((stream, _)) = call.and_then(|call| call.stream) {
                    gateway.cx.media.command_stream(stream, command);
                }
            }
        });
    }

    /// The core and the call that a stream belongs to.
    pub fn call_of_stream(&self, stream: StreamId) -> Option<(usize, CallId)> {
        let has_stream = |call: &&Call| call.stream.is_some_and(|(own, _)| own == stream);
        self.calls.values().find(has_stream)?.name().map(|name| (name.core, name.id))
    }
}

impl<M: ?Sized> Context<M> {
    /// The first core that serves `identity` and is up.
    pub fn core_for(&self, identity: Identity) -> Result<usize, NoCore> {
        let (cores, home) = (&self.config.cores, self.config.gateway.network());
        let mut serving =
            (0..cores.len()).filter(|&at| cores[at].serves(identity, home)).peekable();
        serving.peek().ok_or(NoCore::Unserved)?;
        serving.find(|&at| self.cores_up[at]).ok_or(NoCore::Down)
    }

    pub fn send_to_core(&mut self, name: &CallName, indication: impl Into<Indication>) {
        let indication = Primitive::new(name.id.clone(), indication);
        self.outputs.push_back(Output::Core { core: name.core, indication });
    }
}

impl<M: Control> Context<M> {
    /// Closes a call's stream, unless another call has it too.
    pub fn leave_stream(&mut self, stream: StreamId) {
        let shared = self.shared_streams.iter_mut().find(|shared| shared.stream.0 == stream);
        match shared {
            Some(shared) if shared.calls > 1 => shared.calls -= 1,
            _ => {
                self.shared_streams.retain(|shared| shared.stream.0 != stream);
                self.media.close_stream(stream);
            }
        }
    }
}

impl LegContext<'_> {
    /// Gives the call the stream of the other callers to `group`, or one that they will get.
    pub fn share_stream(&mut self, core: usize, group: Identity) {
        let mut all = self.cx.shared_streams.iter_mut();
        if let Some(shared) = all.find(|shared| (shared.core, shared.group) == (core, group)) {
            shared.calls += 1;
            self.call.stream = Some(shared.stream);
            return self.join();
        }
        self.open_stream();
        let shared = self.call.stream.map(|stream| SharedStream { core, group, stream, calls: 1 });
        self.cx.shared_streams.extend(shared);
    }

    /// Gives the call its stream, if it has none yet, and tells the stream's address.
    pub fn open_stream(&mut self) -> Option<SocketAddr> {
        if self.call.stream.is_none() {
            let opened = self.cx.media.open_stream(self.call.core?);
            self.call.stream =
                opened.inspect_err(|error| tracing::error!("no port for speech: {error}")).ok();
            self.join();
        }
        self.call.stream.map(|(_, address)| address)
    }

    /// The core has named its end of the stream.
    pub fn connect_stream(&mut self, peer: SocketAddr) {
        if let Some((stream, _)) = self.call.stream {
            self.cx.media.connect_stream(stream, peer);
            self.call.stream_connected = true;
        }
    }
}
