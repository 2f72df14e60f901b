//! D-channel traces, in the pcap form that Wireshark reads as LAPD with directions. [`sip`] has
//! those of SIP.

pub mod sip;

use std::borrow::Cow;
use std::io::Write;
use std::time::Duration;

use anyhow::Result;
use dss1::Side;
use dss1::q921::Frame;
use dss1::q931::{ElementId, Elements, Message, MessageType};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

/// The frames of one or more lines, as one side sees them.
pub struct Pcap<W: Write>(PcapWriter<W>, Side);

impl<W: Write> Pcap<W> {
    pub fn new(out: W) -> Result<Self> {
        Self::on_side(out, Side::User)
    }

    pub fn on_side(out: W, side: Side) -> Result<Self> {
        // Plain LAPD (link type 203) has no direction.
        let header = PcapHeader { datalink: DataLink::LINUX_LAPD, ..PcapHeader::default() };
        Ok(Self(PcapWriter::with_header(out, header)?, side))
    }

    /// Adds a frame that the gateway has sent, or else received.
    pub fn write(&mut self, since_epoch: Duration, sent: bool, frame: &[u8]) -> Result<()> {
        // Direction, ARPHRD_LAPD, an address of one octet that is 0 on the user side, ETH_P_LAPD.
        let (direction, side) = (if sent { 4 } else { 0 }, u8::from(self.1 == Side::Network));
        let header = [0, direction, 0x20, 0xFD, 0, 1, side, 0, 0, 0, 0, 0, 0, 0, 0, 0x30];
        let packet = [&header, frame].concat();
        self.0.write_packet(&PcapPacket::new(since_epoch, packet.len() as u32, &packet)?)?;
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        Ok(self.0.flush()?)
    }
}

/// The frame with `x` for each key in an INFORMATION message, by which an ISDN telephone may send
/// a PIN.
pub fn conceal_keys(frame: &[u8]) -> Cow<'_, [u8]> {
    let message = Frame::parse(frame).ok().and_then(|frame| Message::parse(frame.q931()?).ok());
    let Some(Message { kind: MessageType::INFORMATION, elements, .. }) = message else {
        return frame.into();
    };
    let mut concealed = Elements::new();
    for raw in elements.iter().filter(|raw| raw.codeset == 0) {
        let kept = match raw.id {
            ElementId::KEYPAD_FACILITY => 0,
            ElementId::CALLED_NUMBER => 1,
            _ => raw.contents.len(),
        };
        let hide = |(at, &octet)| if at < kept { octet } else { b'x' };
        concealed.push_raw(raw.id, &raw.contents.iter().enumerate().map(hide).collect::<Vec<_>>());
    }
    let header = &frame[..frame.len() - elements.as_bytes().len()];
    [header, concealed.as_bytes()].concat().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_concealed_in_information_alone() {
        let frame = |kind: u8, keys: &[u8; 2]| {
            [&[2, 1, 0, 0, 8, 2, 0, 1, kind, 0xA1, 0x2C, 2], &keys[..], &[0x70, 3, 0x81], keys]
                .concat()
        };
        assert_eq!(*conceal_keys(&frame(0x7B, b"86")), frame(0x7B, b"xx"));
        assert_eq!(*conceal_keys(&frame(0x05, b"86")), frame(0x05, b"86"));
    }
}
