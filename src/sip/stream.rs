//! Finds the messages in a stream of TCP or TLS (RFC 3261 §18.3).

use super::message::{MAX_READ_OCTETS, Malformed, Message, head_length};

#[derive(Debug, PartialEq, Eq)]
pub enum Frame {
    Message(Vec<u8>),
    /// It is to be answered with one CRLF (RFC 5626 §3.5.1).
    Ping,
}

#[derive(Default)]
pub struct Stream {
    octets: Vec<u8>,
    /// So much has no empty line. It is not searched again, however slowly a message comes.
    searched: usize,
    /// Of the first message, once its headers are there.
    length: Option<usize>,
}

impl Stream {
    pub fn push(&mut self, octets: &[u8]) {
        self.octets.extend_from_slice(octets);
    }

    /// After an error, nothing more of the stream can be read.
    pub fn pop(&mut self) -> Result<Option<Frame>, Malformed> {
        const PING: &[u8] = b"\r\n\r\n";
        while matches!(self.octets.first(), Some(b'\r' | b'\n')) {
            if self.octets.starts_with(PING) {
                self.octets.drain(..PING.len());
                return Ok(Some(Frame::Ping));
            } else if PING.starts_with(&self.octets) {
                return Ok(None);
            }
            self.octets.remove(0);
        }
        if self.length.is_none() {
            self.length = self.measure()?;
        }
        let Some(length) = self.length.take_if(|length| *length <= self.octets.len()) else {
            return Ok(None);
        };
        self.searched = 0;
        Ok(Some(Frame::Message(self.octets.drain(..length).collect())))
    }

    fn measure(&mut self) -> Result<Option<usize>, Malformed> {
        let Some(head) = head_length(&self.octets[self.searched..]) else {
            self.searched = self.octets.len().saturating_sub(2);
            return if self.searched > MAX_READ_OCTETS {
                Err(Malformed::TooLong)
            } else {
                Ok(None)
            };
        };
        let head = self.searched + head;
        let message = Message::parse(&self.octets[..head])?;
        let body = message.get("Content-Length").map_or(Ok(0), str::parse);
        let length = head.saturating_add(body.map_err(|_| Malformed::Header("Content-Length"))?);
        if length > MAX_READ_OCTETS { Err(Malformed::TooLong) } else { Ok(Some(length)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INFO: &str = "INFO sip:a SIP/2.0\r\nl: 6\r\n\r\n\r\n\r\n5\n";
    const OK: &str = "SIP/2.0 200 OK\nCSeq: 1 INFO\n\n";

    fn frames(octets: &str, size: usize) -> Result<Vec<Frame>, Malformed> {
        let (mut stream, mut frames) = (Stream::default(), Vec::new());
        for piece in octets.as_bytes().chunks(size) {
            stream.push(piece);
            while let Some(frame) = stream.pop()? {
                frames.push(frame);
            }
        }
        Ok(frames)
    }

    #[test]
    fn messages_and_pings_are_found_however_the_stream_is_cut() {
        let octets = format!("\r\n{INFO}\r\n\r\n{OK}{INFO}");
        for size in 1..=octets.len() {
            let message = |text: &str| Frame::Message(text.into());
            let expected = [message(INFO), Frame::Ping, message(OK), message(INFO)];
            assert_eq!(frames(&octets, size).unwrap(), expected, "{size}");
        }
    }

    #[test]
    fn a_message_without_an_end_ends_the_stream() {
        let endless = format!("INFO sip:a SIP/2.0\r\n{}", "a: b\r\n".repeat(20_000));
        assert_eq!(frames(&endless, 1), Err(Malformed::TooLong));
        assert_eq!(frames(&INFO.replace("l: 6", "l: 70000"), 9), Err(Malformed::TooLong));
        assert_eq!(
            frames(&INFO.replace("l: 6", "l: -1"), 9),
            Err(Malformed::Header("Content-Length"))
        );
    }
}
