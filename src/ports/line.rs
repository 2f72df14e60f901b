//! What passes between a line and the real-time thread that serves it.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use mio::Registry;

/// Samples in a block, the path's unit of work (5 ms).
pub const BLOCK: usize = dsp::jitter::BLOCK;

/// Timeslots of an E1.
pub const TIMESLOTS: usize = 32;

/// A block of A-law for each channel of a line, by the channel's number.
pub type Blocks = [Alaw; TIMESLOTS];

/// What a line without calls carries.
pub const IDLE_BLOCKS: Blocks = [IDLE_BLOCK; TIMESLOTS];

pub const IDLE_BLOCK: Alaw = [dsp::g711::IDLE; BLOCK];

pub type Alaw = [u8; BLOCK];

/// An open line. On its real-time thread it does not allocate, free, lock or log.
pub trait Line: Send {
    fn counters(&self) -> Arc<Counters>;
    /// Reads what has come, and answers it. `buffer` is room for one datagram.
    fn read(&mut self, now: Instant, registry: &Registry, buffer: &mut [u8], host: &mut dyn Host);
    /// Throws away what has come while the thread stood still.
    fn discard_stale(&mut self);
    /// Runs free if nothing has come, and follows the alarms. Tells when it is due again.
    fn tick(&mut self, now: Instant, host: &mut dyn Host) -> Instant;
    /// Sends a frame on the D channel.
    fn send_frame(&mut self, frame: &[u8]);
}

/// What a line serves. It is told of blocks in the line's own time.
pub trait Host {
    /// Takes a block from each channel, or `None` if they were lost.
    fn receive_blocks(&mut self, blocks: Option<&Blocks>);
    /// Writes the next block of each channel that is not idle.
    fn fill_blocks(&mut self, blocks: &mut Blocks);
    /// Takes a frame from the D channel, without flags and FCS.
    fn frame(&mut self, frame: &[u8]);
    /// The line has come up (`None`), has gone down, or is down for another reason now.
    fn alarm(&mut self, alarm: Option<Alarm>);
}

/// A count that any thread may read or write without a lock.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn set(&self, value: u64) {
        self.0.store(value, Ordering::Relaxed);
    }

    pub fn add(&self, more: u64) {
        // Most counts are of faults, and adding nothing would still cost an atomic write.
        if more > 0 {
            self.0.fetch_add(more, Ordering::Relaxed);
        }
    }

    pub fn raise_to(&self, value: u64) {
        self.0.fetch_max(value, Ordering::Relaxed);
    }
}

/// A line's counts since the start.
#[derive(Debug, Default)]
pub struct Counters {
    /// Good packets from the peer.
    pub packets: Counter,
    pub lost: Counter,
    /// Packets that came twice, or after their turn.
    pub late: Counter,
    /// Datagrams from another address than the peer's.
    pub foreign: Counter,
    /// Datagrams from the peer that do not fit the configuration.
    pub malformed: Counter,
    /// Frames in timeslot 16 that were damaged.
    pub hdlc_errors: Counter,
    /// Packets and frames that could not be sent.
    pub unsent: Counter,
}

/// Why a line is down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alarm {
    NoPackets,
    WrongPackets,
    /// The L bit.
    PeerCircuitFailed,
    /// The R bit.
    PeerHearsNothing,
    NoDaemon,
    LossOfSignal,
    AllOnes,
    LossOfFrame,
    RemoteDefect,
}

impl fmt::Display for Alarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NoPackets => "no packets come from the peer",
            Self::WrongPackets => {
                "the peer's packets do not match `timeslots`, `packet_ms` and `rtp_payload_type`"
            }
            Self::PeerCircuitFailed => "the peer reports that its circuit has failed (L bit)",
            Self::PeerHearsNothing => "the peer does not receive our packets (R bit)",
            Self::NoDaemon => "the line cannot be opened through osmo-e1d",
            Self::LossOfSignal => "loss of signal (LOS)",
            Self::AllOnes => "the network sends an alarm indication (AIS)",
            Self::LossOfFrame => "loss of frame alignment (LOF)",
            Self::RemoteDefect => "the exchange does not receive our signal (RAI)",
        })
    }
}
