//! What call control tells the audio path, and what it hears back.
//!
//! A *leg* is one telephone user on one B channel. A *stream* is one call's RTP to and from the
//! core. Several legs join one stream in a group call, and then also hear each other.

use std::io;
use std::net::SocketAddr;

use dsp::dtmf::Digit;
use dsp::tone::Tone;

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

    /// Sends the stream's speech to `peer`, and takes speech from there alone.
    fn connect_stream(&mut self, stream: StreamId, peer: SocketAddr);

    fn close_stream(&mut self, stream: StreamId);

    /// Puts a leg on a B channel (a timeslot, or 1 and 2 on basic rate) of the line with this
    /// place in the configuration. A new leg is silent, with its gate closed; a known one moves,
    /// and if that is to another line, it may lose the sound under way. Another leg that is still
    /// on the channel loses it.
    fn attach(&mut self, leg: LegId, line: usize, channel: u8);

    /// Ends a leg at once. Its channel carries the idle pattern again.
    fn detach(&mut self, leg: LegId);

    fn command(&mut self, leg: LegId, command: Command);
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
    /// He is about to join this stream, which keeps for him what comes from now on, up to a second.
    Await(StreamId),
    Gate(Gate),
    /// Whether the user hears the stream and the other legs on it. At first he does not.
    Hear(bool),
    /// What he hears underneath, until the next such command.
    Background(Background),
    /// Plays a short tone once, after the cues before it.
    Cue(Tone),
    /// Plays a DTMF digit, after the digits before it.
    Digit(Digit),
}

/// A sound that goes on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Background {
    Silence,
    Tone(Tone),
    /// The configured hold recording, in a loop.
    Recording,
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
    pub from_phone_dbm0: f32,
    /// Of the stream and the other legs, without our tones.
    pub from_radio_dbm0: f32,
    pub packets_received: u32,
    pub packets_lost: u32,
}
