//! Puts packets back in order, and keeps the two directions in step.
//!
//! Packets take *turns*, which count up for ever. One packet goes out for each turn, as soon as
//! the peer's packet for that turn or a later one has come, or the free-running clock has ticked. The
//! peer's packets are played in order, and may trail behind.
//!
//! If the gateway is the clock, only its ticks make packets go out, and the peer's may also lead.

use dsp::SAMPLES_PER_MS;

use crate::line::Counters;
use crate::line::bundle::Received;

/// How long a packet that has been overtaken is waited for.
const REORDER_MS: usize = 10;

/// How far the peer's packets may trail or lead ours before they are numbered anew.
const WINDOW_MS: usize = 320;

#[derive(Clone, Copy, PartialEq, Eq)]
enum SlotState {
    Empty,
    Invalid,
    Filled,
}

pub struct ReorderBuffer {
    /// Packets that wait for their turn, by the turn's remainder.
    slots: Box<[(SlotState, Box<[u8]>)]>,
    window: u64,
    is_clock: bool,
    /// The next turn to play, and the next to send.
    played: u64,
    sent: u64,
    /// Turns before this are to be sent.
    due: u64,
    /// The turn after the newest packet, and its sequence number.
    newest: u64,
    expected: Option<u16>,
    /// The number that would confirm a jump.
    after_jump: Option<u16>,
    /// Turns before this belong to an earlier numbering, and are not counted as lost.
    numbered_from: u64,
}

impl ReorderBuffer {
    pub fn new(packet_frames: usize, payload: usize, is_clock: bool) -> Self {
        let slots = (REORDER_MS * SAMPLES_PER_MS).div_ceil(packet_frames).max(2) + 1;
        Self {
            slots: (0..slots).map(|_| (SlotState::Empty, vec![0; payload].into())).collect(),
            window: (WINDOW_MS * SAMPLES_PER_MS / packet_frames) as u64,
            is_clock,
            played: 0,
            sent: 0,
            due: 0,
            newest: 0,
            expected: None,
            after_jump: None,
            numbered_from: 0,
        }
    }

    /// The free-running clock has ticked.
    pub fn tick_free(&mut self) {
        self.due += 1;
    }

    /// Gives a packet its turn, unless it is too late. Step, then [`Self::insert`] it.
    pub fn admit(&mut self, sequence: u16, counters: &Counters) -> Option<u64> {
        let ahead = self.expected.map(|expected| sequence.wrapping_sub(expected).cast_signed());
        let turn = ahead.and_then(|ahead| self.newest.checked_add_signed(ahead.into()));
        let was_silent = self.played > self.newest || self.expected.is_none();
        let turn = match turn {
            Some(turn) if (self.played..self.due + self.window).contains(&turn) => {
                let is_copy =
                    turn < self.newest && self.slots[self.place(turn)].0 != SlotState::Empty;
                counters.lost.add(self.played.saturating_sub(self.newest));
                Some(turn).filter(|_| !is_copy)?
            }
            // A peer that does not follow our clock, and is faster, loses a packet.
            _ if self.newest >= self.due + self.window => {
                self.expected = Some(sequence.wrapping_add(1));
                return None;
            }
            _ if was_silent || self.after_jump == Some(sequence) => {
                self.numbered_from = self.due.max(self.newest);
                self.numbered_from
            }
            turn => {
                let is_late = turn.is_some_and(|turn| turn.abs_diff(self.played) < self.window);
                self.after_jump = (!is_late).then_some(sequence.wrapping_add(1));
                return None;
            }
        };
        if turn >= self.newest {
            (self.newest, self.expected) = (turn + 1, Some(sequence.wrapping_add(1)));
            self.after_jump = None;
            if !self.is_clock {
                self.due = self.due.max(self.newest);
            }
        }
        Some(turn)
    }

    /// Whether the packet of `turn` can be inserted without a step first.
    pub fn has_room(&self, turn: u64) -> bool {
        turn < self.played + self.slots.len() as u64
    }

    pub fn insert(&mut self, turn: u64, frames: Option<&[u8]>) {
        let (state, payload) = &mut self.slots[self.place(turn)];
        *state = frames.map_or(SlotState::Invalid, |frames| {
            payload.copy_from_slice(frames);
            SlotState::Filled
        });
    }

    /// What to play next and whether to send a packet with it, until there is nothing to do.
    pub fn step(&mut self, counters: &Counters) -> Option<(Received<'_>, bool)> {
        let sends = self.sent < self.due;
        self.sent += u64::from(sends);
        let is_overdue = self.newest > self.played + self.slots.len() as u64
            || self.sent > self.played + self.window;
        let (state, payload) = &mut self.slots[self.place(self.played)];
        let received = match std::mem::replace(state, SlotState::Empty) {
            SlotState::Filled => Received::Frames(payload),
            SlotState::Invalid => Received::Lost,
            SlotState::Empty if is_overdue => {
                counters.lost.add((self.numbered_from..self.newest).contains(&self.played).into());
                Received::Lost
            }
            SlotState::Empty => return sends.then_some((Received::Nothing, true)),
        };
        self.played += 1;
        Some((received, sends))
    }

    fn place(&self, turn: u64) -> usize {
        (turn % self.slots.len() as u64) as usize
    }
}
