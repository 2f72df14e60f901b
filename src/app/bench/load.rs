//! The whole audio path with every channel in a call.

use std::hint::black_box;
use std::io;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use dsp::g711;
use dss1::q931::ChannelSet;
use serde::Serialize;

use super::{CHANNELS_A_LINE, cpu_time, rounded};
use crate::media::Offline;
use crate::media::rtp;
use crate::ports::line::{BLOCK, Blocks, IDLE_BLOCKS};
use crate::ports::media::{Command, Control, Gate, LegId};

/// No packet really goes there.
const CORE: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 9));

const PACKET_BLOCKS: usize = 4;
const PACKET: usize = PACKET_BLOCKS * BLOCK;

/// Blocks that are not timed (3 s). The callers are silent, and the cancellers find the echo.
const WARM_UP: usize = 600;
/// Blocks for which a caller talks, and then listens (1 s).
const TURN: usize = 200;
/// The echo's delay in blocks (110 ms).
pub const ECHO_BLOCKS: usize = 22;

/// A call, and the core's end of its stream.
pub struct Call {
    address: SocketAddr,
    sender: rtp::Source,
}

impl Call {
    pub fn open(media: &mut Offline, line: usize, channel: u8, gate: Gate) -> io::Result<Self> {
        let (stream, address) = media.open_stream(0)?;
        let leg = LegId(stream.0);
        media.connect_stream(stream, CORE);
        media.attach(leg, line, channel);
        for command in [Command::Join(stream), Command::Hear(true), Command::Gate(gate)] {
            media.command(leg, command);
        }
        Ok(Self { address, sender: rtp::Source::new(rtp::PCMA, stream.0) })
    }

    /// Sends 20 ms from the radio.
    pub fn send(&mut self, media: &mut Offline, alaw: &[u8; PACKET]) {
        let mut packet = [0; rtp::HEADER + PACKET];
        self.sender.write_header(false, PACKET, &mut packet);
        packet[rtp::HEADER..].copy_from_slice(alaw);
        media.receive_rtp(self.address, CORE, &packet);
    }
}

/// In microseconds.
#[derive(Serialize)]
pub struct BlockTimes {
    pub p50: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

impl BlockTimes {
    fn new(mut times: Vec<Duration>) -> Self {
        times.sort();
        let at = |per_mille: usize| {
            rounded(times[(times.len() * per_mille).div_ceil(1000) - 1].as_secs_f64() * 1e6)
        };
        Self { p50: at(500), p99: at(990), p999: at(999), max: at(1000) }
    }
}

/// What happens in every call.
#[derive(Clone, Copy, PartialEq)]
pub enum Traffic {
    /// The radio user talks all the time, the line returns that, and the caller talks half the time.
    Duplex,
    /// Nobody has the floor, and the line carries faint noise.
    Silent,
}

pub struct Load {
    pub times: BlockTimes,
    pub mean_ns_per_sample: f64,
    pub kb_per_call: Option<u64>,
}

impl Load {
    pub fn measure(speech: &[i16], traffic: Traffic, lines: usize, blocks: usize) -> Result<Self> {
        let mut site = Site::new(speech, traffic, lines)?;
        let (mut times, mut total) = (Vec::new(), Duration::ZERO);
        for block in 0..WARM_UP + blocks {
            site.prepare(block);
            let (time, used) = cpu_time(|| {
                let started = Instant::now();
                site.run(block);
                started.elapsed()
            });
            if block >= WARM_UP {
                times.push(time);
                total += used;
            }
        }
        let samples = blocks * site.calls.len() * BLOCK;
        Ok(Self {
            times: BlockTimes::new(times),
            mean_ns_per_sample: rounded(total.as_nanos() as f64 / samples as f64),
            kb_per_call: site.kb.map(|kb| kb / site.calls.len() as u64),
        })
    }
}

/// Full lines. Each end of each call is at another place in the speech.
struct Site<'a> {
    media: Offline,
    calls: Vec<Call>,
    /// The memory that the calls take.
    kb: Option<u64>,
    traffic: Traffic,
    speech: &'a [i16],
    alaw: Vec<u8>,
    /// By line: the next blocks from the telephones, and a ring of the last ones to them.
    from_phones: Vec<Blocks>,
    to_phones: Vec<[Blocks; ECHO_BLOCKS]>,
}

impl<'a> Site<'a> {
    fn new(speech: &'a [i16], traffic: Traffic, lines: usize) -> io::Result<Self> {
        let mut alaw = vec![0; speech.len()];
        g711::encode(speech, &mut alaw);
        let gate = if traffic == Traffic::Duplex { Gate::Open } else { Gate::Closed };
        let (mut media, size_before) = (Offline::new(lines), data_kb());
        let places = (0..lines).flat_map(|line| ChannelSet::PRIMARY.iter().map(move |c| (line, c)));
        let calls = places.map(|(line, channel)| Call::open(&mut media, line, channel, gate));
        let calls = calls.collect::<io::Result<Vec<_>>>()?;
        let kb = data_kb().zip(size_before).map(|(after, before)| after.saturating_sub(before));
        let from_phones = vec![IDLE_BLOCKS; lines];
        let to_phones = vec![[IDLE_BLOCKS; ECHO_BLOCKS]; lines];
        Ok(Self { media, calls, kb, traffic, speech, alaw, from_phones, to_phones })
    }

    /// Does the telephones' part of a block, which is not timed.
    fn prepare(&mut self, block: usize) {
        let speech = self.speech.as_chunks::<BLOCK>().0;
        for (line, from_phones) in self.from_phones.iter_mut().enumerate() {
            let channels = ChannelSet::PRIMARY.iter().map(usize::from);
            for (channel, index) in channels.zip(line * CHANNELS_A_LINE..) {
                let place = block + 199 * index;
                let mut samples = [0; BLOCK];
                g711::decode(&self.to_phones[line][block % ECHO_BLOCKS][channel], &mut samples);
                let talks = block >= WARM_UP && (place / TURN).is_multiple_of(2);
                for (sample, &said) in samples.iter_mut().zip(&speech[place % speech.len()]) {
                    *sample = match self.traffic {
                        Traffic::Duplex => with_echo(if talks { said } else { 0 }, *sample),
                        // The lowest bits of speech are noise, at about -60 dBm0.
                        Traffic::Silent => said % 32,
                    };
                }
                g711::encode(&samples, &mut from_phones[channel]);
            }
        }
    }

    fn run(&mut self, block: usize) {
        let (media, packets) = (&mut self.media, self.alaw.as_chunks::<PACKET>().0);
        if self.traffic == Traffic::Duplex {
            let calls = self.calls.iter_mut().enumerate();
            for (index, call) in calls.skip(block % PACKET_BLOCKS).step_by(PACKET_BLOCKS) {
                let place = block / PACKET_BLOCKS + 137 * index + 300;
                call.send(media, &packets[place % packets.len()]);
            }
        }
        for (line, to_phones) in self.to_phones.iter_mut().enumerate() {
            media.exchange(line, &self.from_phones[line], &mut to_phones[block % ECHO_BLOCKS]);
            while black_box(media.poll_rtp()).is_some() {}
            while black_box(media.poll_event()).is_some() {}
        }
    }
}

/// A sample from a line with 12 dB of return loss.
pub fn with_echo(said: i16, sent: i16) -> i16 {
    said.saturating_add(sent / 4)
}

/// The memory that this process has asked for, in thousands of octets.
fn data_kb() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let figure = status.lines().find_map(|line| line.strip_prefix("VmData:"))?;
    figure.split_whitespace().next()?.parse().ok().map(|kib: u64| kib * 1024 / 1000)
}

/// What the system takes, on loopback, to carry one channel's packets for one block.
pub fn socket_us_per_block() -> Result<f64> {
    const TRIPS: u32 = 2000;
    let measure = || -> io::Result<f64> {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
        socket.set_nonblocking(true)?;
        let (address, mut buffer) = (socket.local_addr()?, [0; 2000]);
        let mut trips = || -> io::Result<()> {
            for _ in 0..TRIPS {
                socket.send_to(&buffer[..rtp::HEADER + PACKET], address)?;
                while socket.recv_from(&mut buffer).is_ok() {}
            }
            Ok(())
        };
        let (result, time) = cpu_time(&mut trips);
        result.map(|()| (time / TRIPS).as_secs_f64() * 1e6)
    };
    let trip_us = measure().context("cannot send on the loopback interface")?;
    Ok(trip_us * (1.0 / PACKET_BLOCKS as f64 + 1.0 / CHANNELS_A_LINE as f64))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ports::media::LegEvent;

    #[test]
    fn the_lines_echo_has_been_found_when_the_timing_begins() {
        let speech = crate::io::audio::REPLY.samples();
        let mut site = Site::new(&speech, Traffic::Duplex, 1).unwrap();
        for block in 0..WARM_UP - 1 {
            site.prepare(block);
            site.run(block);
        }
        site.prepare(WARM_UP - 1);
        site.media.exchange(0, &site.from_phones[0], &mut { IDLE_BLOCKS });
        let found = std::iter::from_fn(|| site.media.poll_event()).filter(
            |(_, event)| matches!(event, LegEvent::Meter(meter) if meter.echo.delay_ms == Some(110)),
        );
        assert!(found.count() >= 27);
    }
}
