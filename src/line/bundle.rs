//! Turns frames, with an octet for each timeslot, into blocks for each channel, and back.

use dss1::hdlc;
use dss1::q931::ChannelSet;

use super::Host;
use crate::config::isdn::D_TIMESLOT;
use crate::ports::line::{BLOCK, Blocks, IDLE_BLOCKS};

const D: usize = D_TIMESLOT as usize;

/// What has come in a packet's time.
#[derive(Clone, Copy)]
pub enum Received<'a> {
    /// It is still awaited.
    Nothing,
    Lost,
    Frames(&'a [u8]),
}

pub struct Bundle {
    timeslots: Box<[u8]>,
    /// Present if the D channel is in timeslot 16.
    hdlc: Option<(hdlc::Decoder, hdlc::Encoder)>,
    incoming: Blocks,
    /// Frames in `incoming`, and whether all of them came.
    filled: usize,
    is_whole: bool,
    outgoing: Blocks,
    /// Frames of `outgoing` that have gone.
    sent: usize,
}

impl Bundle {
    pub fn new(timeslots: ChannelSet, has_d_in_band: bool) -> Self {
        Self {
            timeslots: timeslots.iter().collect(),
            hdlc: has_d_in_band.then(Default::default),
            incoming: IDLE_BLOCKS,
            filled: 0,
            is_whole: true,
            outgoing: IDLE_BLOCKS,
            sent: BLOCK,
        }
    }

    pub fn send_frame(&mut self, frame: &[u8]) -> bool {
        self.hdlc.as_mut().is_some_and(|(_, encoder)| encoder.push(frame))
    }

    pub fn hdlc_errors(&self) -> u64 {
        self.hdlc.as_ref().map_or(0, |(decoder, _)| decoder.errors())
    }

    /// Carries this many frames in either direction or both. The directions take turns block by
    /// block, so that a long packet does not look like a backlog to the host.
    pub fn carry(
        &mut self,
        frames: usize,
        received: Received<'_>,
        mut to_send: Option<&mut [u8]>,
        host: &mut dyn Host,
    ) {
        let width = self.timeslots.len();
        for first in (0..frames).step_by(BLOCK) {
            let count = BLOCK.min(frames - first);
            let octets = first * width..(first + count) * width;
            match received {
                Received::Nothing => {}
                Received::Lost => self.take(count, None, host),
                Received::Frames(all) => self.take(count, Some(&all[octets.clone()]), host),
            }
            if let Some(all) = &mut to_send {
                self.give(&mut all[octets], host);
            }
        }
    }

    fn take(&mut self, mut count: usize, mut frames: Option<&[u8]>, host: &mut dyn Host) {
        let width = self.timeslots.len();
        while count > 0 {
            let part = self.filled..BLOCK.min(self.filled + count);
            if let Some(octets) =
                frames.as_mut().and_then(|all| all.split_off(..part.len() * width))
            {
                for (column, &timeslot) in self.timeslots.iter().enumerate() {
                    let block = &mut self.incoming[usize::from(timeslot)][part.clone()];
                    for (octet, frame) in block.iter_mut().zip(octets.chunks_exact(width)) {
                        *octet = frame[column];
                    }
                }
            } else {
                // All ones abort the HDLC frame that has lost octets.
                self.incoming[D][part.clone()].fill(0xff);
                self.is_whole = false;
            }
            if let Some((decoder, _)) = &mut self.hdlc {
                decoder.push(&self.incoming[D][part.clone()], |frame| host.frame(frame));
            }
            count -= part.len();
            self.filled = part.end % BLOCK;
            if self.filled == 0 {
                let is_whole = std::mem::replace(&mut self.is_whole, true);
                host.receive_blocks(is_whole.then_some(&self.incoming));
            }
        }
    }

    fn give(&mut self, mut frames: &mut [u8], host: &mut dyn Host) {
        let width = self.timeslots.len();
        while !frames.is_empty() {
            if self.sent == BLOCK {
                (self.outgoing, self.sent) = (IDLE_BLOCKS, 0);
                host.fill_blocks(&mut self.outgoing);
                if let Some((_, encoder)) = &mut self.hdlc {
                    encoder.fill(&mut self.outgoing[D]);
                }
            }
            let part = self.sent..BLOCK.min(self.sent + frames.len() / width);
            let octets;
            (octets, frames) = frames.split_at_mut(part.len() * width);
            for (column, &timeslot) in self.timeslots.iter().enumerate() {
                let block = &self.outgoing[usize::from(timeslot)][part.clone()];
                for (octet, frame) in block.iter().zip(octets.chunks_exact_mut(width)) {
                    frame[column] = *octet;
                }
            }
            self.sent = part.end;
        }
    }
}
