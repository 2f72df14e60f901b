//! The LAPD frames in a pcap or pcapng file.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use dss1::Side;
use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};

const PCAPNG_MAGIC: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];
/// Link type 177 puts a header before each frame: whether it was sent, and whether by a network side.
const HEADER_LEN: usize = 16;
const OUTGOING: u8 = 4;

pub struct Packet<'a> {
    /// Counted from 1, as Wireshark does.
    pub number: u64,
    pub time: Duration,
    /// Link type 203 does not tell.
    pub sender: Option<Side>,
    pub frame: &'a [u8],
}

/// Hands each frame to `visit`, whose errors pass unchanged.
pub fn read(
    path: &Path,
    mut visit: impl FnMut(Packet<'_>) -> io::Result<()>,
) -> anyhow::Result<()> {
    let mut written = Ok(());
    let result = read_packets(path, |packet| {
        written = visit(packet);
        written.is_ok()
    });
    written?;
    result.with_context(|| path.display().to_string())
}

/// Stops early when `visit` returns false.
fn read_packets(path: &Path, visit: impl FnMut(Packet<'_>) -> bool) -> anyhow::Result<()> {
    let mut file = File::open(path)?;
    let mut magic = Vec::new();
    file.by_ref().take(4).read_to_end(&mut magic)?;
    ensure!(!magic.is_empty(), "the file is empty");
    let input = magic.as_slice().chain(file);
    if magic == PCAPNG_MAGIC { read_pcapng(input, visit) } else { read_pcap(input, visit) }
}

fn read_pcap(input: impl Read, mut visit: impl FnMut(Packet<'_>) -> bool) -> anyhow::Result<()> {
    let mut reader = PcapReader::new(input).context("not a pcap or pcapng file")?;
    let link = reader.header().datalink;
    if !is_lapd(link) {
        return Err(wrong_link(link));
    }
    let mut number = 0;
    while let Some(next) = reader.next_packet() {
        number += 1;
        let next = next.with_context(|| damaged(number))?;
        if !visit(packet(number, next.timestamp(), link, next.data())) {
            break;
        }
    }
    Ok(())
}

/// Packets of other interfaces, such as an Ethernet beside the D channel, are passed over.
fn read_pcapng(input: impl Read, mut visit: impl FnMut(Packet<'_>) -> bool) -> anyhow::Result<()> {
    let mut reader = PcapNgReader::new(input).context("not a valid pcapng file")?;
    let (mut number, mut links, mut any_lapd) = (0, Vec::new(), false);
    while let Some(next) = reader.next_block() {
        let (interface, time, data) = match next.with_context(|| damaged(number + 1))?.0 {
            Block::EnhancedPacket(block) => {
                (block.interface_id as usize, block.timestamp, block.data)
            }
            Block::SimplePacket(block) => (0, Duration::ZERO, block.data),
            Block::InterfaceDescription(block) => {
                any_lapd |= is_lapd(block.linktype);
                links.push(block.linktype);
                continue;
            }
            Block::SectionHeader(_) => {
                links.clear();
                continue;
            }
            _ => continue,
        };
        number += 1;
        let Some(&link) = links.get(interface) else { bail!(damaged(number)) };
        if is_lapd(link) && !visit(packet(number, time, link, &data)) {
            break;
        }
    }
    links.first().filter(|_| !any_lapd).map_or(Ok(()), |&link| Err(wrong_link(link)))
}

fn is_lapd(link: DataLink) -> bool {
    matches!(link, DataLink::LINUX_LAPD | DataLink::LAPD)
}

fn wrong_link(link: DataLink) -> anyhow::Error {
    anyhow!("the link type is {} ({link:?}), and a D-channel trace has 177 or 203", u32::from(link))
}

fn damaged(number: u64) -> String {
    format!("the file is damaged or cut short at frame {number}")
}

fn packet(number: u64, time: Duration, link: DataLink, data: &[u8]) -> Packet<'_> {
    let (sender, frame) = match data.split_first_chunk::<HEADER_LEN>() {
        _ if link == DataLink::LAPD => (None, data),
        Some((header, frame)) => {
            let recorder = if header[6] == 1 { Side::Network } else { Side::User };
            (Some(if header[1] == OUTGOING { recorder } else { recorder.peer() }), frame)
        }
        None => (None, &[][..]),
    };
    Packet { number, time, sender, frame }
}
