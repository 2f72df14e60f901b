//! The speech of a core that runs in this process: between its radios' headsets, and as RTP to and
//! from the gateway's streams.
//!
//! The core's signalling describes who hears whom as [`Routes`]. A [`Switch`] is built for each new
//! description, and takes over the sessions and tones of the one before. It has no I/O and no
//! clock, and neither taking over nor a step allocates.

use std::net::SocketAddr;
use std::time::Duration;

use dsp::tone::{Generator, Tone};
use tetra::Identity;

use super::rtp::Endpoint;
use super::{BLOCK, Remote};

/// The time between two frames.
pub const STEP: Duration = Duration::from_millis(20);
/// The samples of one step, at 8 kHz.
pub const FRAME: usize = 160;
pub type Frame = [i16; FRAME];

/// The radios' microphones and speakers. Each step asks once for each of [`Routes::radios`].
pub trait Headsets {
    /// `frame` comes silent.
    fn microphone(&mut self, radio: Identity, frame: &mut Frame);
    fn speaker(&mut self, radio: Identity, frame: &Frame);
}

/// The core's end of one call's RTP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Session {
    /// Never used twice by a core, as its addresses may be.
    pub id: u64,
    pub local: SocketAddr,
    /// The gateway's stream, once it is known.
    pub peer: Option<SocketAddr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Party {
    Radio(Identity),
    Gateway(Session),
}

/// One who listens hears all the other members of the call who talk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Member {
    pub party: Party,
    pub talks: bool,
    pub listens: bool,
}

/// Who hears whom. A radio talks in at most one call and listens in at most one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Routes {
    /// The radios that have headsets, in ascending order, with the tone that each hears. Any other
    /// radio sends silence when it talks.
    pub radios: Vec<(Identity, Option<Tone>)>,
    pub calls: Vec<Vec<Member>>,
}

impl Routes {
    fn sessions(&self) -> impl Iterator<Item = Session> {
        self.calls.iter().flatten().filter_map(|member| match member.party {
            Party::Gateway(session) => Some(session),
            Party::Radio(_) => None,
        })
    }

    /// In ascending order.
    pub(super) fn session_ids(&self) -> Vec<u64> {
        let mut ids: Vec<_> = self.sessions().map(|session| session.id).collect();
        ids.sort_unstable();
        ids
    }
}

#[derive(Default)]
struct Radio {
    tone: Generator,
    /// Whether this step has served its microphone, and its speaker.
    has_talked: bool,
    has_heard: bool,
}

/// `S` is the driver's socket.
pub struct Switch<S> {
    routes: Routes,
    /// One for each of `routes.radios`.
    radios: Vec<Radio>,
    /// By ascending id. An endpoint of an earlier switch is absent until it is taken over.
    sessions: Vec<(Session, Option<Box<Endpoint<S>>>)>,
    /// What each member says, in the call that is being mixed.
    frames: Vec<Option<Frame>>,
}

impl<S> Default for Switch<S> {
    fn default() -> Self {
        Self::new(Routes::default(), &[], |_| None)
    }
}

impl<S> Switch<S> {
    /// `known` is [`Routes::session_ids`] of the switch before. `socket` is asked for the others.
    pub(super) fn new(
        routes: Routes,
        known: &[u64],
        socket: impl Fn(SocketAddr) -> Option<S>,
    ) -> Self {
        let open = |session: Session| {
            let is_new = known.binary_search(&session.id).is_err();
            let socket = is_new.then(|| socket(session.local)).flatten();
            // The session never leaves this host, and a replay must come out the same each time.
            (session, socket.map(|socket| Box::new(Endpoint::new(socket, 0))))
        };
        let mut sessions: Vec<_> = routes.sessions().map(open).collect();
        sessions.sort_unstable_by_key(|(session, _)| session.id);
        Self {
            radios: routes.radios.iter().map(|_| Radio::default()).collect(),
            frames: vec![None; routes.calls.iter().map(Vec::len).max().unwrap_or(0)],
            sessions,
            routes,
        }
    }

    /// Takes the place of `self`, and gives back what is left of that, to be dropped.
    pub(super) fn replace(&mut self, mut next: Self) -> Self {
        for (session, rtp) in &mut next.sessions {
            if let Ok(at) = self.sessions.binary_search_by_key(&session.id, |(old, _)| old.id) {
                std::mem::swap(rtp, &mut self.sessions[at].1);
            }
            if let (Some(rtp), Some(peer)) = (rtp, session.peer) {
                rtp.connect(Remote::pcma(peer));
            }
        }
        for (&(identity, tone), radio) in next.routes.radios.iter().zip(&mut next.radios) {
            let old =
                place_of(&self.routes, identity).filter(|&at| self.routes.radios[at].1 == tone);
            match (old, tone) {
                (Some(at), _) => std::mem::swap(radio, &mut self.radios[at]),
                (None, Some(tone)) => radio.tone.start(tone),
                (None, None) => {}
            }
        }
        std::mem::replace(self, next)
    }

    pub(super) fn endpoints(&mut self) -> impl Iterator<Item = &mut Endpoint<S>> {
        self.sessions.iter_mut().filter_map(|(_, rtp)| rtp.as_deref_mut())
    }

    /// Moves one [`STEP`] of speech through every call. Tells whether the gateway had sent any.
    pub fn step(
        &mut self,
        headsets: &mut impl Headsets,
        mut transmit: impl FnMut(&S, SocketAddr, &[u8]),
    ) -> bool {
        let Self { routes, radios, sessions, frames } = self;
        let mut has_speech = false;
        for call in &routes.calls {
            let mut sum = [0; FRAME];
            for (member, frame) in call.iter().zip(&mut *frames) {
                *frame = match member.party {
                    Party::Radio(identity) => member.talks.then(|| {
                        let mut frame = [0; FRAME];
                        if let Some(at) = place_of(routes, identity) {
                            headsets.microphone(identity, &mut frame);
                            radios[at].has_talked = true;
                        }
                        frame
                    }),
                    Party::Gateway(session) => {
                        let frame = endpoint(sessions, session).and_then(pull);
                        has_speech |= frame.is_some();
                        frame.filter(|_| member.talks)
                    }
                };
                sum.iter_mut()
                    .zip(frame.iter().flatten())
                    .for_each(|(sum, &x)| *sum += i32::from(x));
            }
            let talkers = frames[..call.len()].iter().flatten().count();
            for (member, own) in call.iter().zip(&*frames) {
                let hears = member.listens && talkers > usize::from(own.is_some());
                let others = || without(&sum, own.as_ref().unwrap_or(&[0; FRAME]));
                match member.party {
                    Party::Radio(identity) => {
                        if let Some(at) = place_of(routes, identity).filter(|_| hears) {
                            radios[at].play(identity, others(), headsets);
                        }
                    }
                    Party::Gateway(session) => {
                        let Some(rtp) = endpoint(sessions, session) else { continue };
                        let frame = hears.then(others);
                        for index in 0..FRAME / BLOCK {
                            rtp.send(
                                frame.as_ref().map(|f| &f.as_chunks().0[index]),
                                &mut transmit,
                            );
                        }
                    }
                }
            }
        }
        for (&(identity, _), radio) in routes.radios.iter().zip(radios) {
            if !radio.has_talked {
                headsets.microphone(identity, &mut [0; FRAME]);
            }
            radio.play(identity, [0; FRAME], headsets);
            (radio.has_talked, radio.has_heard) = (false, false);
        }
        has_speech
    }
}

/// In virtual time, a socket is its own address.
impl Switch<SocketAddr> {
    pub fn update(&mut self, routes: Routes) {
        if routes != self.routes {
            self.replace(Self::new(routes, &self.routes.session_ids(), Some));
        }
    }

    /// Delivers a datagram to the session whose address is `to`.
    pub fn receive_rtp(&mut self, to: SocketAddr, from: SocketAddr, datagram: &[u8]) {
        if let Some(rtp) = self.endpoints().find(|rtp| rtp.socket == to) {
            rtp.receive(from, datagram, true, drop);
        }
    }
}

impl Radio {
    /// Only the first frame of a step is played.
    fn play(&mut self, identity: Identity, mut frame: Frame, headsets: &mut impl Headsets) {
        if !std::mem::replace(&mut self.has_heard, true) {
            self.tone.mix(&mut frame);
            headsets.speaker(identity, &frame);
        }
    }
}

fn place_of(routes: &Routes, radio: Identity) -> Option<usize> {
    routes.radios.binary_search_by_key(&radio, |&(identity, _)| identity).ok()
}

fn endpoint<S>(
    sessions: &mut [(Session, Option<Box<Endpoint<S>>>)],
    session: Session,
) -> Option<&mut Endpoint<S>> {
    let at = sessions.binary_search_by_key(&session.id, |(other, _)| other.id).ok()?;
    sessions[at].1.as_deref_mut()
}

/// One step of what has been received, or `None` for silence.
fn pull<S>(rtp: &mut Endpoint<S>) -> Option<Frame> {
    let mut frame = None;
    for start in (0..FRAME).step_by(BLOCK) {
        if let Some(block) = rtp.receiver.pull() {
            frame.get_or_insert([0; FRAME])[start..][..BLOCK].copy_from_slice(&block);
        }
    }
    frame
}

fn without(sum: &[i32; FRAME], own: &Frame) -> Frame {
    std::array::from_fn(|at| (sum[at] - i32::from(own[at])).clamp(-32_768, 32_767) as i16)
}
