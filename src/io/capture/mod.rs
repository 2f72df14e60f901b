//! Reads pcap and pcapng files: the LAPD frames in them, and UDP and TCP over IP.

mod ip;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use dss1::Side;
use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};

pub use ip::{Flow, Segment, Transport};

const PCAPNG_MAGIC: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];
/// With times in microseconds, and in nanoseconds.
const PCAP_MAGICS: [u32; 2] = [0xA1B2_C3D4, 0xA1B2_3C4D];
/// Link type 177 puts a header before each frame: whether it was sent, and whether by a network side.
const LAPD_HEADER: usize = 16;
const OUTGOING: u8 = 4;

pub struct Packet<'a> {
    /// Counted from 1, as Wireshark does.
    pub number: u64,
    pub time: Duration,
    pub content: Content<'a>,
}

pub enum Content<'a> {
    /// Link type 203 does not tell the sender.
    Lapd(Option<Side>, &'a [u8]),
    Ip(Segment<'a>),
}

/// What a file has held besides its packets.
#[derive(Default)]
pub struct Summary {
    /// The time of its first frame, of whatever kind.
    pub start: Option<Duration>,
    /// Whether one of its interfaces is a D channel.
    pub has_lapd: bool,
    /// Frames of a network whose headers are wrong, or promise more than was captured.
    unreadable: u64,
}

impl Summary {
    pub fn warning(&self, path: &Path) -> Option<String> {
        let (name, count) = (path.display(), self.unreadable);
        (count > 0).then(|| {
            format!("{name}: frames left out as damaged or cut short: {count}; capture with `-s 0`")
        })
    }
}

/// Whether this is a plain file that begins as a capture does. A pipe is not looked into.
pub fn is_capture(path: &Path) -> bool {
    let mut magic = [0; 4];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
        && (magic == PCAPNG_MAGIC
            || PCAP_MAGICS.iter().any(|it| [it.to_le_bytes(), it.to_be_bytes()].contains(&magic)))
}

/// Hands each packet to `visit`, whose errors pass unchanged. `summary` is filled in even if the
/// file then turns out to be damaged.
pub fn read(
    path: &Path,
    summary: &mut Summary,
    visit: impl FnMut(Packet<'_>) -> Result<()>,
) -> Result<()> {
    let mut reader = Reader { visit, visited: Ok(()), summary, network: ip::Reader::new() };
    let result = File::open(path).map_err(Into::into).and_then(|file| reader.read(file));
    reader.visited?;
    result.with_context(|| path.display().to_string())
}

struct Reader<'a, F> {
    visit: F,
    /// Reading stops at the first error.
    visited: Result<()>,
    summary: &'a mut Summary,
    network: ip::Reader,
}

impl<F: FnMut(Packet<'_>) -> Result<()>> Reader<'_, F> {
    fn read(&mut self, mut file: impl Read) -> Result<()> {
        let mut magic = Vec::new();
        file.by_ref().take(4).read_to_end(&mut magic)?;
        ensure!(!magic.is_empty(), "the file is empty");
        let input = io::Cursor::new(&magic).chain(file);
        if magic == PCAPNG_MAGIC { self.read_pcapng(input) } else { self.read_pcap(input) }
    }

    fn read_pcap(&mut self, input: impl Read) -> Result<()> {
        let mut reader = PcapReader::new(input).context("not a pcap or pcapng file")?;
        let link = reader.header().datalink;
        ensure!(self.knows(link), wrong_link(link));
        let mut number = 0;
        while let (Ok(()), Some(next)) = (&self.visited, reader.next_packet()) {
            number += 1;
            let next = next.with_context(|| damaged(number))?;
            self.frame(number, next.timestamp(), link, next.data());
        }
        Ok(())
    }

    /// Frames of interfaces of other kinds are passed over.
    fn read_pcapng(&mut self, input: impl Read) -> Result<()> {
        let mut reader = PcapNgReader::new(input).context("not a valid pcapng file")?;
        let (mut number, mut links, mut knows_any) = (0, Vec::new(), false);
        while let (Ok(()), Some(next)) = (&self.visited, reader.next_block()) {
            let (interface, time, data) = match next.with_context(|| damaged(number + 1))?.0 {
                Block::EnhancedPacket(block) => {
                    (block.interface_id as usize, block.timestamp, block.data)
                }
                Block::SimplePacket(block) => (0, Duration::ZERO, block.data),
                Block::InterfaceDescription(block) => {
                    knows_any |= self.knows(block.linktype);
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
            self.frame(number, time, link, &data);
        }
        links.first().filter(|_| !knows_any).map_or(Ok(()), |&link| Err(wrong_link(link)))
    }

    /// Notes an interface, and tells whether its frames can be read.
    fn knows(&mut self, link: DataLink) -> bool {
        let is_lapd = matches!(link, DataLink::LINUX_LAPD | DataLink::LAPD);
        self.summary.has_lapd |= is_lapd;
        is_lapd || ip::Framing::of(link).is_some()
    }

    fn frame(&mut self, number: u64, time: Duration, link: DataLink, data: &[u8]) {
        self.summary.start.get_or_insert(time);
        let content = match (link, data.split_first_chunk::<LAPD_HEADER>()) {
            (DataLink::LAPD, _) => Content::Lapd(None, data),
            (DataLink::LINUX_LAPD, None) => Content::Lapd(None, &[]),
            (DataLink::LINUX_LAPD, Some((header, frame))) => {
                let recorder = if header[6] == 1 { Side::Network } else { Side::User };
                let sender = if header[1] == OUTGOING { recorder } else { recorder.peer() };
                Content::Lapd(Some(sender), frame)
            }
            _ => match ip::Framing::of(link).map(|it| self.network.read(it, number, data)) {
                Some(Ok(Some(segment))) => Content::Ip(segment),
                Some(Err(ip::Unreadable)) => return self.summary.unreadable += 1,
                _ => return,
            },
        };
        self.visited = (self.visit)(Packet { number, time, content });
    }
}

fn wrong_link(link: DataLink) -> anyhow::Error {
    anyhow!(
        "the link type is {} ({link:?}), which is not LAPD, Ethernet, Linux cooked or raw IP",
        u32::from(link)
    )
}

fn damaged(number: u64) -> String {
    format!("the file is damaged or cut short at frame {number}")
}
