//! A SIP core that answers every call at once.

use std::net::{SocketAddr, UdpSocket};

use anyhow::{Context, Result};

use crate::speech::Talkers;

pub struct SipCore(UdpSocket);

impl SipCore {
    pub fn bind() -> Result<Self> {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.set_nonblocking(true)?;
        Ok(Self(socket))
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().expect("it is bound")
    }

    pub fn tick(&mut self, talkers: &mut Talkers) -> Result<()> {
        let mut datagram = [0; 4096];
        while let Ok((length, from)) = self.0.recv_from(&mut datagram) {
            let request = str::from_utf8(&datagram[..length])?;
            if !request.starts_with("ACK") {
                self.0.send_to(self.answer(request, talkers)?.as_bytes(), from)?;
            }
        }
        Ok(())
    }

    fn answer(&self, request: &str, talkers: &mut Talkers) -> Result<String> {
        let field = |start: &str| {
            let value = request.lines().find_map(|line| line.strip_prefix(start));
            value.with_context(|| format!("the gateway's request has no {start}"))
        };
        let (call, to, mut body) = (field("Call-ID: ")?, field("To: ")?, String::new());
        if request.starts_with("INVITE") {
            let port = field("m=audio ")?.split(' ').next().unwrap_or_default().parse()?;
            talkers.add(call, SocketAddr::new(self.address().ip(), port));
            body = format!(
                "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio {} RTP/AVP 8\r\n",
                talkers.address().port()
            );
        } else if request.starts_with("BYE") {
            talkers.remove(call);
        }
        Ok(format!(
            "SIP/2.0 200 OK\r\nVia: {}\r\nFrom: {}\r\nTo: {to}{}\r\nCall-ID: {call}\r\nCSeq: {}\r\n\
             Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{body}",
            field("Via: ")?,
            field("From: ")?,
            if to.contains(";tag=") { "" } else { ";tag=1" },
            field("CSeq: ")?,
            body.len(),
        ))
    }
}
