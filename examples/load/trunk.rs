//! A carrier that keeps a number of calls up on a SIP trunk. It repeats no request, so a message
//! that the gateway misses is a call that fails.

use std::collections::BTreeMap;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::sip::{field, media_address, ok, sdp};
use crate::speech::Talkers;

/// A call that has no answer after this long has failed.
const ANSWER_LIMIT: Duration = Duration::from_secs(2);

enum Call {
    Calling { since: Instant },
    Answered { to: String },
}

pub struct Trunk {
    socket: UdpSocket,
    gateway: SocketAddr,
    pub talkers: Talkers,
    channels: usize,
    /// New calls a second, if that is fixed. The oldest call then gives way.
    rate: Option<u32>,
    /// When the gateway was first heard.
    up_since: Option<Instant>,
    /// By serial number, with the time at which each is given up.
    open: BTreeMap<u64, (Call, Instant)>,
    pub calls: u64,
    pub failed: u64,
    pub slowest_answer: Duration,
}

impl Trunk {
    pub fn new(channels: usize, rate: Option<u32>) -> Result<Self> {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.set_nonblocking(true)?;
        socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20)?;
        Ok(Self {
            socket,
            gateway: UdpSocket::bind("127.0.0.1:0")?.local_addr()?,
            talkers: Talkers::new()?,
            channels,
            rate,
            up_since: None,
            open: BTreeMap::new(),
            calls: 0,
            failed: 0,
            slowest_answer: Duration::ZERO,
        })
    }

    pub fn config(&self) -> Result<String> {
        let (bind, peer, channels) = (self.gateway, self.socket.local_addr()?, self.channels);
        Ok(format!(
            "[[line]]\nname = 'trunk'\ntransport = 'sip'\nbind = '{bind}'\npeer = '{peer}'\n\
             channels = {channels}\n"
        ))
    }

    pub fn tick(&mut self, now: Instant) -> Result<()> {
        let mut datagram = [0; 4096];
        while let Ok(length) = self.socket.recv(&mut datagram) {
            self.up_since.get_or_insert(now);
            self.take(now, str::from_utf8(&datagram[..length])?)?;
        }
        let over =
            self.open.iter().filter(|(_, (_, until))| *until <= now).map(|(&serial, _)| serial);
        over.collect::<Vec<_>>().into_iter().try_for_each(|serial| self.hang_up(serial))?;

        // The core needs a moment too.
        let Some(up_for) = self.up_since.map(|since| (now - since).as_secs_f64() - 0.5) else {
            return Ok(());
        };
        let due = match self.rate {
            Some(rate) => ((up_for * f64::from(rate)) as u64).saturating_sub(self.calls),
            None => u64::from(up_for > 0.0 && self.open.len() < self.channels),
        };
        for _ in 0..due {
            if let Some(&oldest) =
                self.open.keys().next().filter(|_| self.open.len() == self.channels)
            {
                self.hang_up(oldest)?;
            }
            self.calls += 1;
            self.open.insert(self.calls, (Call::Calling { since: now }, now + ANSWER_LIMIT));
            let offer = sdp(self.talkers.address());
            self.request(self.calls, "INVITE", 1, "<sip:radio@127.0.0.1>", &offer)?;
        }
        Ok(())
    }

    fn take(&mut self, now: Instant, message: &str) -> Result<()> {
        let Some(status) = message.strip_prefix("SIP/2.0 ") else {
            return Ok(_ = self.socket.send_to(ok(message, "")?.as_bytes(), self.gateway)?);
        };
        let serial = field(message, "Call-ID: ")?.parse().context("not a Call-ID of ours")?;
        if !status.starts_with("200") || field(message, "CSeq: ")? != "1 INVITE" {
            return Ok(());
        }
        let to = field(message, "To: ")?.to_owned();
        self.request(serial, "ACK", 1, &to, "")?;
        match self.open.get(&serial) {
            Some(&(Call::Calling { since }, _)) => {
                self.slowest_answer = self.slowest_answer.max(now - since);
                self.talkers.add(&serial.to_string(), media_address(message)?);
                let length = if self.rate.is_some() {
                    Duration::from_secs(3600)
                } else {
                    crate::call_length(serial)
                };
                self.open.insert(serial, (Call::Answered { to }, now + length));
            }
            Some(_) => {}
            None => self.request(serial, "BYE", 2, &to, "")?,
        }
        Ok(())
    }

    fn hang_up(&mut self, serial: u64) -> Result<()> {
        self.talkers.remove(&serial.to_string());
        match self.open.remove(&serial) {
            Some((Call::Answered { to }, _)) => self.request(serial, "BYE", 2, &to, "")?,
            _ => self.failed += 1,
        }
        Ok(())
    }

    /// Each call has a radio of its own.
    fn request(&self, serial: u64, method: &str, sequence: u8, to: &str, sdp: &str) -> Result<()> {
        let own = self.socket.local_addr()?;
        let text = format!(
            "{method} sip:3055{:04}@{} SIP/2.0\r\nVia: SIP/2.0/UDP {own};branch=z9hG4bK{method}{serial}\r\n\
             Max-Forwards: 70\r\nFrom: <sip:405550123@{own}>;tag=1\r\nTo: {to}\r\nCall-ID: {serial}\r\n\
             CSeq: {sequence} {method}\r\nContact: <sip:{own}>\r\nContent-Type: application/sdp\r\n\
             Content-Length: {}\r\n\r\n{sdp}",
            serial % 10_000,
            self.gateway,
            sdp.len()
        );
        Ok(_ = self.socket.send_to(text.as_bytes(), self.gateway)?)
    }
}
