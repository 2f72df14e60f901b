//! Numbered information transfer (Q.921 §5.6).
//!
//! I frames and acknowledgements are made only when the owner polls for them, so that an answer
//! from layer 3 carries the acknowledgement and no RR is needed. This end is never busy.

use std::collections::VecDeque;
use std::time::Instant;

use super::{Link, State};
use crate::q921::frame::HEADER_LEN;
use crate::q921::{Control, N201, Supervisory};

const MODULUS: u8 = 128;
/// The most messages that wait for the line.
const MAX_BACKLOG: usize = 2048;
const MAX_SPARE_BUFFERS: usize = 128;

#[derive(Debug)]
pub(super) struct Window {
    /// k.
    pub(super) size: usize,
    /// I frames that are not acknowledged yet. A header is filled in as it is sent. The first has the number V(A).
    queue: VecDeque<Vec<u8>>,
    /// The buffers of acknowledged messages, for the next ones.
    spare: Vec<Vec<u8>>,
    /// The place in `queue` of the next one to send: V(S) - V(A).
    next: usize,
    /// How many have been sent at least once. More than `next` during a retransmission.
    sent: usize,
    va: u8,
    vr: u8,
    pub(super) peer_busy: bool,
    rejecting: bool,
    acknowledge: bool,
}

impl Window {
    pub(super) fn new(size: u8) -> Self {
        Self {
            size: size.clamp(1, MODULUS - 1).into(),
            queue: VecDeque::new(),
            spare: Vec::new(),
            next: 0,
            sent: 0,
            va: 0,
            vr: 0,
            peer_busy: false,
            rejecting: false,
            acknowledge: false,
        }
    }

    /// Numbers from zero again, keeping the messages that were never sent.
    pub(super) fn restart(&mut self) {
        (self.next, self.sent, self.va, self.vr) = (0, 0, 0, 0);
        (self.peer_busy, self.rejecting, self.acknowledge) = (false, false, false);
    }

    pub(super) fn discard(&mut self) {
        self.queue.clear();
        self.restart();
    }

    /// §5.7.2: it is unknown which of the unacknowledged messages arrived. Returns whether there were any.
    pub(super) fn discard_if_unacknowledged(&mut self) -> bool {
        let unacknowledged = self.sent > 0;
        if unacknowledged {
            self.discard();
        }
        unacknowledged
    }

    /// Drops the messages before `nr` and counts them, or gives nothing if `nr` was never sent.
    fn acknowledge_up_to(&mut self, nr: u8) -> Option<usize> {
        let count = usize::from(nr.wrapping_sub(self.va) % MODULUS);
        self.sent = self.sent.checked_sub(count)?;
        self.next = self.next.saturating_sub(count);
        self.va = nr;
        for _ in 0..count {
            if let Some(buffer) = self.queue.pop_front()
                && self.spare.len() < MAX_SPARE_BUFFERS
            {
                self.spare.push(buffer);
            }
        }
        Some(count)
    }
}

impl Link {
    /// DL-DATA request, for the message that `write` appends to a buffer. Establishes the link if need be.
    pub(crate) fn send(&mut self, now: Instant, write: impl FnOnce(&mut Vec<u8>)) {
        let mut message = self.window.spare.pop().unwrap_or_default();
        message.clear();
        message.extend_from_slice(&[0; HEADER_LEN]);
        write(&mut message);
        if self.is_broadcast() {
            return self.broadcast(&message[HEADER_LEN..]);
        }
        // An answer that repeats what the peer has sent can exceed N201, and would reset the link (§5.8.5).
        if self.backlog() < MAX_BACKLOG && message.len() <= HEADER_LEN + N201 {
            self.window.queue.push_back(message);
        } else {
            self.counters.dropped += 1;
        }
        self.establish(now);
    }

    pub(crate) fn backlog(&self) -> usize {
        self.window.queue.len()
    }

    /// §5.6.2. Returns whether the frame is the next in sequence.
    pub(super) fn handle_information(&mut self, now: Instant, ns: u8, nr: u8, poll: bool) -> bool {
        let in_sequence = ns == self.window.vr;
        if in_sequence {
            self.window.vr = (ns + 1) % MODULUS;
            self.window.rejecting = false;
            self.window.acknowledge = true;
        }
        if !in_sequence && !self.window.rejecting {
            self.window.rejecting = true;
            self.send_supervisory(Supervisory::REJ, false, poll);
        } else if poll {
            self.send_supervisory(Supervisory::RR, false, true);
        }
        self.take_acknowledgement(now, nr);
        in_sequence
    }

    /// §5.6.3 to §5.6.5, and the end of timer recovery.
    pub(super) fn handle_supervisory(
        &mut self,
        now: Instant,
        function: Supervisory,
        nr: u8,
        command: bool,
        bit: bool,
    ) {
        let was_busy = std::mem::replace(&mut self.window.peer_busy, function == Supervisory::RNR);
        if command && bit {
            self.send_supervisory(Supervisory::RR, false, true);
        }
        self.take_acknowledgement(now, nr);
        let go_back = match self.state {
            State::TimerRecovery => !command && bit,
            // A busy peer has thrown away what it did not acknowledge.
            State::MultipleFrameEstablished => function != Supervisory::RR || was_busy,
            State::Released | State::AwaitingEstablishment => false,
        };
        if go_back {
            self.state = State::MultipleFrameEstablished;
            self.window.next = 0;
            self.t200 = self.window.peer_busy.then_some(now);
        }
    }

    #[inline]
    fn take_acknowledgement(&mut self, now: Instant, nr: u8) {
        self.last_heard = Some(now);
        let Some(count) = self.window.acknowledge_up_to(nr) else {
            // §5.8.2
            self.counters.bad_frames += 1;
            return self.reestablish(now);
        };
        if self.state == State::MultipleFrameEstablished && !self.window.peer_busy {
            if self.window.sent == 0 {
                self.t200 = None;
            } else if count > 0 {
                self.t200 = Some(now);
            }
        }
    }

    pub(super) fn send_supervisory(&mut self, function: Supervisory, command: bool, bit: bool) {
        self.window.acknowledge = false;
        self.send_control(Control::Supervisory(function, self.window.vr), command, bit);
    }

    /// The next I frame that the window allows, or else an acknowledgement that is due.
    #[inline]
    pub(super) fn poll_transfer(&mut self, now: Instant) -> Option<&[u8]> {
        if !self.is_established() {
            return None;
        }
        let acknowledge = std::mem::take(&mut self.window.acknowledge);
        let Window { next, va, vr, .. } = self.window;
        let open = self.can_transmit() && next < self.window.size;
        if !open || next == self.window.queue.len() {
            let header = acknowledge
                .then(|| self.frame(Control::Supervisory(Supervisory::RR, vr), false, false))??
                .header();
            self.polled.clear();
            self.polled.extend_from_slice(&header);
            return Some(&self.polled);
        }
        let header = self
            .frame(Control::Information { ns: (va + next as u8) % MODULUS, nr: vr }, true, false)?
            .header();
        self.counters.retransmissions += u64::from(next < self.window.sent);
        self.window.next += 1;
        self.window.sent = self.window.sent.max(self.window.next);
        self.t200.get_or_insert(now);
        let frame = &mut self.window.queue[next];
        frame[..HEADER_LEN].copy_from_slice(&header);
        Some(frame)
    }
}
