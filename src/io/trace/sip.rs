//! SIP traces: each message as UDP or TCP over IP, with its secrets blanked.

use std::collections::HashMap;
use std::io::Write;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use etherparse::PacketBuilder;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use crate::io::capture::{Flow, Transport};

/// The most that goes into one IP packet.
const MAX_PAYLOAD: usize = 65_000;
/// Beyond this many, the directions of TCP connections are numbered anew.
const MAX_FLOWS: usize = 4096;
const HOP_LIMIT: u8 = 64;

const CREDENTIAL_HEADERS: [&[u8]; 4] = [
    b"authorization",
    b"proxy-authorization",
    b"authentication-info",
    b"proxy-authentication-info",
];
/// The parameters of a digest that help to find a fault, and not to guess the password.
const SHOWN_PARAMETERS: [&[u8]; 8] =
    [b"username", b"realm", b"uri", b"nonce", b"opaque", b"algorithm", b"qop", b"nc"];
/// SDP's other lines that carry a key.
const KEY_LINES: [&[u8]; 3] = [b"k=", b"a=key-mgmt:", b"a=ice-pwd:"];

pub struct SipPcap<W: Write> {
    writer: PcapWriter<W>,
    /// The next sequence number of each direction of TCP.
    sequences: HashMap<Flow, u32>,
    /// All octets so far. A flow's numbers begin here, so those of a forgotten one never go back.
    octets: u32,
}

impl<W: Write> SipPcap<W> {
    pub fn new(out: W) -> Result<Self> {
        let header = PcapHeader { datalink: DataLink::RAW, ..PcapHeader::default() };
        let writer = PcapWriter::with_header(out, header)?;
        Ok(Self { writer, sequences: HashMap::new(), octets: 0 })
    }

    /// Adds one whole message. One that went over TLS is given in the clear, as TCP. Credentials
    /// and keys are always blanked, and keyed digits with `conceal_digits`.
    pub fn write(
        &mut self,
        since_epoch: Duration,
        flow: Flow,
        message: &[u8],
        conceal_digits: bool,
    ) -> Result<()> {
        let message = blanked(message, conceal_digits);
        for payload in message.chunks(MAX_PAYLOAD) {
            let packet = self.packet(flow, payload)?;
            self.writer.write_packet(&PcapPacket::new(
                since_epoch,
                packet.len() as u32,
                &packet,
            )?)?;
        }
        Ok(())
    }

    fn packet(&mut self, flow: Flow, payload: &[u8]) -> Result<Vec<u8>> {
        let Flow { transport, from, to } = flow;
        let wide = |ip| match ip {
            IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
            IpAddr::V6(ip) => ip.octets(),
        };
        let ip = match (from.ip().to_canonical(), to.ip().to_canonical()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT)
            }
            (from, to) => PacketBuilder::ipv6(wide(from), wide(to), HOP_LIMIT),
        };
        let mut packet = Vec::new();
        if transport == Transport::Udp {
            ip.udp(from.port(), to.port()).write(&mut packet, payload)?;
            return Ok(packet);
        }
        if self.sequences.len() >= MAX_FLOWS {
            self.sequences.clear();
        }
        let back = Flow { transport, from: to, to: from };
        let [sequence, acknowledged] =
            [flow, back].map(|flow| *self.sequences.entry(flow).or_insert(self.octets));
        self.sequences.insert(flow, sequence.wrapping_add(payload.len() as u32));
        self.octets = self.octets.wrapping_add(payload.len() as u32);
        let tcp = ip.tcp(from.port(), to.port(), sequence, u16::MAX).psh().ack(acknowledged);
        tcp.write(&mut packet, payload)?;
        Ok(packet)
    }
}

/// The message with `x` for its secrets. Its length stays, so that `Content-Length` holds. This
/// does not parse the message, since one that is malformed may hold secrets too.
fn blanked(message: &[u8], conceal_digits: bool) -> Vec<u8> {
    let mut message = message.to_vec();
    let has_digits = conceal_digits && starts_with(message.trim_ascii_start(), b"info ");
    let (mut rest, mut has_begun, mut is_body) = (&mut message[..], false, false);
    while !rest.is_empty() {
        // A header goes on over lines that begin with white space.
        let is_end = |at: &usize| {
            let is_folded = matches!(rest.get(at + 1), Some(b' ' | b'\t'));
            rest[*at] == b'\n' && (is_body || !is_folded || rest[..*at].trim_ascii().is_empty())
        };
        let len = (0..rest.len()).find(is_end).map_or(rest.len(), |at| at + 1);
        let line;
        (line, rest) = rest.split_at_mut(len);
        let is_empty = line.trim_ascii().is_empty();
        is_body |= has_begun && is_empty;
        has_begun |= !is_empty;
        blank_line(line);
        if has_digits && is_body && !starts_with(line.trim_ascii_start(), b"duration") {
            let value = find(line, b'=').map_or(0, |at| at + 1);
            blank(&mut line[value..]);
        }
    }
    message
}

fn blank_line(line: &mut [u8]) {
    if let Some(colon) = find(line, b':')
        && is_among(&line[..colon], &CREDENTIAL_HEADERS)
    {
        blank_credentials(&mut line[colon + 1..]);
    }
    if let Some(start) = KEY_LINES.iter().find(|start| starts_with(line, start)) {
        blank(&mut line[start.len()..]);
    }
    for at in 0..line.len() {
        let rest = &mut line[at..];
        if let Some(key) = word_after(rest, b"inline:", b"|;") {
            blank(key);
        }
        for scheme in [&b"sip:"[..], b"sips:"] {
            if let Some(uri) = word_after(rest, scheme, b"<>\"")
                && let Some(host) = find(uri, b'@')
                && let Some(colon) = find(&uri[..host], b':')
            {
                blank(&mut uri[colon + 1..host]);
            }
        }
    }
}

fn blank_credentials(value: &mut [u8]) {
    let indent = value.len() - value.trim_ascii_start().len();
    let word = value[indent..].iter().take_while(|octet| octet.is_ascii_alphabetic()).count();
    let has_scheme = value.get(indent + word).is_some_and(u8::is_ascii_whitespace);
    let (scheme, rest) = value.split_at_mut(if has_scheme { indent + word } else { 0 });
    if has_scheme && !is_among(scheme, &[b"digest"]) {
        return blank(rest);
    }
    for parameter in rest.split_mut(|&octet| octet == b',') {
        match find(parameter, b'=') {
            // A sender may have left out the comma before the response.
            Some(at) if is_among(&parameter[..at], &SHOWN_PARAMETERS) => {
                let response = (at..parameter.len())
                    .find(|&at| starts_with(&parameter[at..], b"response"))
                    .unwrap_or(parameter.len());
                blank(&mut parameter[response..]);
            }
            Some(at) => blank(&mut parameter[at + 1..]),
            None => blank(parameter),
        }
    }
}

/// If `text` begins with `start`, what follows up to white space or one of `ends`.
fn word_after<'a>(text: &'a mut [u8], start: &[u8], ends: &[u8]) -> Option<&'a mut [u8]> {
    let rest = starts_with(text, start).then(|| &mut text[start.len()..])?;
    rest.split_mut(|octet| octet.is_ascii_whitespace() || ends.contains(octet)).next()
}

fn blank(secret: &mut [u8]) {
    secret
        .iter_mut()
        .filter(|it| !it.is_ascii_whitespace() && **it != b'"')
        .for_each(|it| *it = b'x');
}

fn find(text: &[u8], octet: u8) -> Option<usize> {
    text.iter().position(|&it| it == octet)
}

fn starts_with(text: &[u8], start: &[u8]) -> bool {
    text.get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start))
}

fn is_among(word: &[u8], words: &[&[u8]]) -> bool {
    words.iter().any(|it| word.trim_ascii().eq_ignore_ascii_case(it))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::capture::{self, Content, Summary};

    /// Each `~` stands for an octet of a secret, and each `%` for a keyed digit.
    const MESSAGES: [&str; 4] = [
        "INVITE sip:7:~~~~@h:5060 SIP/2.0\r\nContact: <sip:h:5060>, <sip:a@h>\r\n\
         proxy-authorization : Digest username=\"u\", uri=\"sip:h;a=b\",\r\n \
         Response=\"~~~~~~\",cnonce=~~, nc=01\r\nAuthorization: Basic ~~~~\r\nl: 103\r\n\r\n\
         a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:~~~~~~~~|2^20|1:4;INLINE:~~~~|2:4\r\nk=~~~~~~~~\r\n\
         a=rtcp-mux\r\n\r\n",
        "SIP/2.0 200 OK\r\nAuthentication-Info: rspauth=\"~~~\", qop=auth\r\nl: 0\r\n\r\n",
        "INFO sip:h SIP/2.0\r\nCSeq: 5 INFO\r\nl: 25\r\n\r\nSignal= %\r\nDuration=160\r\n",
        "\r\nINFO sip:h SIP/2.0\nCSeq: 6 INFO\nl: 2\n\n %",
    ];

    #[test]
    fn secrets_are_always_blanked_and_digits_when_asked() {
        for message in MESSAGES {
            for (conceal, digit) in [(false, "5"), (true, "x")] {
                let sent = message.replace('~', "9").replace('%', "5");
                let saved = String::from_utf8(blanked(sent.as_bytes(), conceal)).unwrap();
                assert_eq!(saved, message.replace('~', "x").replace('%', digit));
            }
            (0..message.len()).for_each(|len| _ = blanked(&message.as_bytes()[..len], true));
        }
    }

    /// A trace with a request, its answer and two more requests on each of four flows.
    fn trace() -> (tempfile::NamedTempFile, Vec<Flow>) {
        let (file, mut flows) = (tempfile::NamedTempFile::new().unwrap(), Vec::new());
        let mut pcap = SipPcap::new(file.as_file()).unwrap();
        for transport in [Transport::Udp, Transport::Tcp] {
            for ends in [["192.0.2.1:5062", "192.0.2.2:5061"], ["[::1]:5060", "[::2]:40000"]] {
                let [a, b] = ends.map(|address| address.parse().unwrap());
                for (index, message) in MESSAGES.iter().enumerate() {
                    let (from, to) = if index == 1 { (b, a) } else { (a, b) };
                    let message = message.trim_start().replace("\r\n", "\n").replace('\n', "\r\n");
                    let flow = Flow { transport, from, to };
                    flows.push(flow);
                    pcap.write(Duration::from_secs(1), flow, message.as_bytes(), true).unwrap();
                }
            }
        }
        (file, flows)
    }

    #[test]
    fn a_trace_reads_back_with_its_flows() {
        let ((file, flows), mut read) = (trace(), Vec::new());
        let visit = |packet: capture::Packet| {
            let Content::Ip(segment) = packet.content else { panic!("not IP") };
            assert!(!segment.payload.contains(&b'~'));
            read.push(segment.flow);
            Ok(())
        };
        capture::read(file.path(), &mut Summary::default(), visit).unwrap();
        assert_eq!(read, flows);
    }

    #[test]
    #[ignore = "needs tshark"]
    fn wireshark_shows_every_message_and_finds_no_fault_in_tcp() {
        let arguments = "-o tcp.check_checksum:true -o udp.check_checksum:true \
                         -T fields -e sip.Method -e sip.Status-Code -e tcp.analysis.flags \
                         -Y !(tcp.checksum.status==0||udp.checksum.status==0) -r";
        let (file, mut tshark) = (trace().0, std::process::Command::new("tshark"));
        let output = tshark.args(arguments.split(' ')).arg(file.path()).output().unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        let words: Vec<_> = text.split_whitespace().collect();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert_eq!(words, ["INVITE", "200", "INFO", "INFO"].repeat(4), "{errors}");
    }
}
