//! What call control tells the audio path, and what it hears back.
//!
//! A *leg* is one telephone user, on a B channel or on RTP. A *stream* is one call's RTP to and from the
//! core. Several legs join one stream in a group call, and then also hear each other.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use dsp::dtmf::Digit;
use dsp::tone::Tone;
use serde::{Deserialize, Serialize};

use super::rtp::Quality;
pub use super::rtp::{Codec, Remote};
use crate::config::audio::Audio;
use crate::config::tones::Guidance;

/// Digits that can wait to be played or sent, on each leg and on each stream.
pub const MAX_WAITING_DIGITS: usize = dsp::dtmf::Generator::CAPACITY;

/// Names a leg. Call control chooses it and never uses it twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LegId(pub u64);

/// Names a stream. Never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId(pub u64);

/// Call control's handle on the audio path, in real or in virtual time.
///
/// A leg's commands take effect in order, and none is lost.
/// One for a leg or stream that is gone is ignored.
pub trait Control {
    /// Opens a stream, and tells the address at which it receives and from which it sends.
    /// `core` is the place in the configuration of the core at its other end.
    fn open_stream(&mut self, core: usize) -> io::Result<(StreamId, SocketAddr)>;

    /// Exchanges A-law with `peer` alone, 20 ms a packet. [`NO_PEER`] changes nothing.
    fn connect_stream(&mut self, stream: StreamId, peer: SocketAddr) {
        if peer != NO_PEER {
            self.command_stream(stream, StreamCommand::Connect(Remote::pcma(peer)));
        }
    }

    fn command_stream(&mut self, stream: StreamId, command: StreamCommand);

    fn close_stream(&mut self, stream: StreamId);

    /// Puts a leg on a B channel (a timeslot, or 1 and 2 on basic rate) of the line with this
    /// place in the configuration. A new leg is silent, with its gate closed; a known one moves,
    /// and if that is to another line, it may lose the sound under way. Another leg that is still
    /// on the channel loses it.
    fn attach(&mut self, leg: LegId, line: usize, channel: u8);

    /// Puts a leg on an RTP endpoint of its own, with a port from the pool with this number, and
    /// tells its address. The audio path clocks such a leg itself. Nothing flows before
    /// [`Command::Connect`]. Otherwise it is like [`Self::attach`].
    fn attach_rtp(&mut self, leg: LegId, pool: usize) -> io::Result<SocketAddr>;

    /// Ends a leg at once. Its channel carries the idle pattern again.
    fn detach(&mut self, leg: LegId);

    fn command(&mut self, leg: LegId, command: Command);

    /// Of a leg's own RTP endpoint, if it has had [`Remote::rtcp`]. Ask before the leg is detached.
    fn leg_quality(&mut self, _: LegId) -> Option<Quality> {
        None
    }

    /// The same of a stream that is still open.
    fn stream_quality(&mut self, _: StreamId) -> Option<Quality> {
        None
    }
}

/// The `rtp` of a core that names its end later, by [`StreamCommand::Connect`].
pub const NO_PEER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

/// An order for one stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StreamCommand {
    /// Nothing flows before the first of these.
    Connect(Remote),
    /// Reports [`StreamEvent::Talking`] from now on.
    DetectTalker,
    /// Sends a telephone event, after those before it.
    Digit(Digit),
}

/// What the far end of a stream does. Talking is noticed only while a leg has joined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StreamEvent {
    /// A telephone event.
    Digit(Digit),
    /// It has begun to talk, or has paused for 0.6 s.
    Talking(bool),
}

/// What becomes of the telephone user's speech. DTMF never passes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    /// Nothing is sent. Each time this is ordered, all sound so far is dropped for good.
    Closed,
    /// Nothing is sent yet. Speech is kept, from just before the utterance that is going on or
    /// else the next. When the store is full, the first words stay.
    Keep,
    /// What is kept goes first and is caught up, then speech flows as it comes. Straight from
    /// `Closed`, an utterance that is going on is sent from its start too.
    Open,
    /// What is kept is sent and nothing newer. Then the gate closes, with [`LegEvent::Drained`].
    /// `Open` before that goes on with nothing lost.
    Drain,
}

/// An order for one leg.
#[derive(Clone, Copy, Debug)]
pub enum Command {
    /// Exchanges speech with this stream from now on.
    Join(StreamId),
    /// The leg is about to join this stream, which keeps up to a second of speech for it from now on.
    Await(StreamId),
    /// How speech is treated. Until then, and after a move to another line, the defaults hold.
    /// Without `cancels_echo` the echo goes on air, but still asks for nothing.
    Configure {
        audio: Audio,
        cancels_echo: bool,
    },
    Gate(Gate),
    /// Whether the user hears the stream and the other legs on it. A new leg does not.
    Hear(bool),
    /// What the user hears in the background, until the next such command.
    Background(Background),
    /// Plays a short tone once, after the cues before it.
    Cue(Tone),
    /// Plays this tone's recording once, in turn with the cues. It is softer while the stream has sound.
    Prompt(Guidance),
    /// Ends the prompt that plays and those that wait, except the notice that the call is recorded.
    CutPrompts,
    /// Plays a DTMF digit, after the digits before it: as a telephone event where that was agreed.
    Digit(Digit),
    /// Names the far end of a leg's own RTP endpoint.
    Connect(Remote),
    /// Signalling has told of a key press. It comes back as [`LegEvent::Digit`], unless the same
    /// press has come as sound or as a telephone event.
    Keyed(Digit),
    /// What the history gets of the leg from now on. Saying the same again costs nothing.
    Record(Recorded),
}

/// Levels and unsent speech are part of each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recorded {
    Levels,
    /// All sound but the telephone's, which may be a PIN.
    SoundExceptPhone,
    Sound,
}

/// A sound that goes on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Background {
    Silence,
    Tone(Tone),
    /// This tone's recording, in a loop. It begins again after a [`Command::Prompt`].
    Recording(Guidance),
}

/// What the audio path has noticed on a leg.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LegEvent {
    /// The user has pressed a key. The echo of a digit that we played is not reported.
    Digit(Digit),
    /// The user has begun to speak. Echo, tones and noise are not reported.
    SpeechStart,
    SpeechEnd,
    /// The answer to [`Gate::Drain`]: the last packet has gone.
    Drained,
    /// Four times a second.
    Meter(Meter),
}

/// Levels since the last meter, and counts since the leg began.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Meter {
    /// As the line delivers it, with any echo.
    pub from_phone_dbm0: f32,
    /// Of the stream and the other legs, before level control and without our tones.
    pub from_radio_dbm0: f32,
    pub packets_received: u32,
    pub packets_lost: u32,
    pub echo: Echo,
}

/// The echo that a leg's line returns, as last found. Both are `None` until one is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Echo {
    #[serde(rename = "echo_return_loss_db")]
    pub return_loss_db: Option<i16>,
    #[serde(rename = "echo_delay_ms")]
    pub delay_ms: Option<u16>,
}
