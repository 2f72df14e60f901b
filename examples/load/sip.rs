//! A SIP core that answers every call at once, and the text of SIP that the trunk uses too.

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
                self.0.send_to(answer(request, talkers)?.as_bytes(), from)?;
            }
        }
        Ok(())
    }
}

fn answer(request: &str, talkers: &mut Talkers) -> Result<String> {
    let (call, mut body) = (field(request, "Call-ID: ")?, String::new());
    if request.starts_with("INVITE") {
        talkers.add(call, media_address(request)?);
        body = sdp(talkers.address());
    } else if request.starts_with("BYE") {
        talkers.remove(call);
    }
    ok(request, &body)
}

/// The rest of the first line that begins so.
pub fn field<'a>(message: &'a str, start: &str) -> Result<&'a str> {
    let value = message.lines().find_map(|line| line.strip_prefix(start));
    value.with_context(|| format!("the gateway's message has no {start}"))
}

pub fn media_address(message: &str) -> Result<SocketAddr> {
    let port = field(message, "m=audio ")?.split(' ').next().unwrap_or_default().parse()?;
    Ok(([127, 0, 0, 1], port).into())
}

/// RTCP comes to the same port, since the next may be another program's.
pub fn sdp(at: SocketAddr) -> String {
    let port = at.port();
    format!(
        "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
         m=audio {port} RTP/AVP 8\r\na=rtcp:{port}\r\n"
    )
}

pub fn ok(request: &str, sdp: &str) -> Result<String> {
    let to = field(request, "To: ")?;
    Ok(format!(
        "SIP/2.0 200 OK\r\nVia: {}\r\nFrom: {}\r\nTo: {to}{}\r\nCall-ID: {}\r\nCSeq: {}\r\n\
         Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{sdp}",
        field(request, "Via: ")?,
        field(request, "From: ")?,
        if to.contains(";tag=") { "" } else { ";tag=1" },
        field(request, "Call-ID: ")?,
        field(request, "CSeq: ")?,
        sdp.len(),
    ))
}
