//! The whole audio path with every channel in a duplex call, and speech both ways.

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
use crate::ports::line::{BLOCK, IDLE_BLOCKS};
use crate::ports::media::{Command, Control, Gate, LegId};

/// No packet really goes there.
const CORE: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 9));

const PACKET_BLOCKS: usize = 4;
const PACKET: usize = PACKET_BLOCKS * BLOCK;

/// Blocks that fill the buffers and the caches, and are not timed.
const WARM_UP: usize = 20;

/// A duplex call, and the core's end of its stream.
pub struct Call {
    address: SocketAddr,
    sender: rtp::Source,
}

impl Call {
    pub fn open(media: &mut Offline, line: usize, channel: u8) -> io::Result<Self> {
        let (stream, address) = media.open_stream(0)?;
        let leg = LegId(stream.0);
        media.connect_stream(stream, CORE);
        media.attach(leg, line, channel);
        for command in [Command::Join(stream), Command::Hear(true), Command::Gate(Gate::Open)] {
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

pub struct Load {
    pub times: BlockTimes,
    pub mean_ns_per_sample: f64,
    pub kb_per_call: Option<u64>,
}

impl Load {
    pub fn measure(speech: &[i16], lines: usize, blocks: usize) -> Result<Self> {
        let mut alaw = vec![0; speech.len()];
        g711::encode(speech, &mut alaw);
        let (mut media, size_before) = (Offline::new(lines), data_kb());
        let places = (0..lines).flat_map(|line| ChannelSet::PRIMARY.iter().map(move |c| (line, c)));
        let calls = places.map(|(line, channel)| Call::open(&mut media, line, channel));
        let mut calls = calls.collect::<io::Result<Vec<_>>>()?;
        let grown = data_kb().zip(size_before).map(|(after, before)| after.saturating_sub(before));

        let mut run = |block| {
            let started = Instant::now();
            run_block(&mut media, &mut calls, &alaw, block);
            started.elapsed()
        };
        (0..WARM_UP).for_each(|block| _ = run(block));
        let (times, total) = cpu_time(|| (WARM_UP..WARM_UP + blocks).map(run).collect());
        Ok(Self {
            times: BlockTimes::new(times),
            mean_ns_per_sample: total.as_nanos() as f64 / (blocks * calls.len() * BLOCK) as f64,
            kb_per_call: grown.map(|kb| kb / calls.len() as u64),
        })
    }
}

/// Each end of each call is at another place in the speech.
fn run_block(media: &mut Offline, calls: &mut [Call], alaw: &[u8], block: usize) {
    let (blocks, packets) = (alaw.as_chunks::<BLOCK>().0, alaw.as_chunks::<PACKET>().0);
    for (index, call) in
        calls.iter_mut().enumerate().skip(block % PACKET_BLOCKS).step_by(PACKET_BLOCKS)
    {
        call.send(media, &packets[(block / PACKET_BLOCKS + 137 * index + 300) % packets.len()]);
    }
    let (mut from_phones, mut to_phones) = (IDLE_BLOCKS, IDLE_BLOCKS);
    for line in 0..calls.len() / CHANNELS_A_LINE {
        for (channel, index) in ChannelSet::PRIMARY.iter().zip(line * CHANNELS_A_LINE..) {
            from_phones[usize::from(channel)] = blocks[(block + 199 * index) % blocks.len()];
        }
        media.exchange(line, &from_phones, black_box(&mut to_phones));
        while black_box(media.poll_rtp()).is_some() {}
        while black_box(media.poll_event()).is_some() {}
    }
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
