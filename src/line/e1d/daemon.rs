//! The control socket of osmo-e1d. Its messages are in the host's byte order.

use std::io::{self, ErrorKind, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::line::Alarm;

const MAGIC: u16 = 0x01e1;
const HEADER: usize = 8;

const LINE_QUERY: u8 = 0x01;
const TIMESLOT_QUERY: u8 = 0x02;
const LINE_CONFIGURE: u8 = 0x03;
const TIMESLOT_OPEN: u8 = 0x04;
const REPLY: u8 = 0x80;
const ERROR: u8 = 0xc0;
/// Each alarm has two events in a row: on, then off.
const FIRST_EVENT: u8 = 0x40;
const ALARMS: [Alarm; 4] =
    [Alarm::LossOfSignal, Alarm::AllOnes, Alarm::RemoteDefect, Alarm::LossOfFrame];

/// In this mode one stream carries the timeslots 1 to 31, frame by frame.
const SUPERCHANNEL_MODE: u8 = 0x21;
/// The daemon itself forwards such a line over IP.
const E1OIP_MODE: u8 = 0x22;
const SUPERCHANNEL: u8 = 0xfe;
const NO_TIMESLOT: u8 = 0xff;
const OFF: u8 = 0x00;
const RAW: u8 = 0x10;
/// The answer to a query has this many octets for each timeslot: its number, its mode, and more.
const TIMESLOT_INFO: usize = 6;

/// The longest that one call of [`Daemon::receive`] waits.
const POLL: Duration = Duration::from_millis(100);
const REPLY_TIME: Duration = Duration::from_secs(2);

pub struct Message {
    kind: u8,
    body: Vec<u8>,
    descriptor: Option<OwnedFd>,
}

/// A connection that is about one line.
pub struct Daemon {
    socket: Socket,
    interface: u8,
    line: u8,
    /// Which of [`ALARMS`] are on.
    alarms: [bool; 4],
}

impl Daemon {
    pub fn connect(path: &Path, interface: u8, line: u8) -> Result<Self> {
        let socket = Socket::new(Domain::UNIX, Type::SEQPACKET, None)?;
        socket.set_read_timeout(Some(POLL))?;
        socket.set_write_timeout(Some(REPLY_TIME))?;
        SockAddr::unix(path)
            .and_then(|address| socket.connect(&address))
            .with_context(|| format!("cannot reach osmo-e1d at {}", path.display()))?;
        Ok(Self { socket, interface, line, alarms: [false; 4] })
    }

    /// Opens the line's stream, on which the daemon will write `read_size` octets at a time.
    pub fn open(&mut self, read_size: u16) -> Result<UnixStream> {
        // A refusal looks like success, but has no body.
        let name = format!("line {} of interface {}", self.line, self.interface);
        match self.ask(LINE_QUERY, NO_TIMESLOT, &[])?.body.get(1) {
            None => bail!("osmo-e1d has no {name}"),
            Some(&E1OIP_MODE) => bail!("osmo-e1d uses {name} for E1 over IP"),
            Some(&SUPERCHANNEL_MODE) => {}
            // The daemon would change the mode even under a client that has a timeslot open.
            Some(_) => {
                let timeslots = self.ask(TIMESLOT_QUERY, NO_TIMESLOT, &[])?.body;
                ensure!(!timeslots.is_empty(), "osmo-e1d has no {name}");
                let infos = timeslots.as_chunks::<TIMESLOT_INFO>().0;
                if let Some([timeslot, ..]) = infos.iter().find(|[_, mode, ..]| *mode != OFF) {
                    bail!("another program is using timeslot {timeslot} of osmo-e1d's {name}");
                }
                let configured = self.ask(LINE_CONFIGURE, NO_TIMESLOT, &[SUPERCHANNEL_MODE])?;
                ensure!(!configured.body.is_empty(), "osmo-e1d will not configure {name}");
            }
        }
        let [first, second] = read_size.to_ne_bytes();
        let opened = self.ask(TIMESLOT_OPEN, SUPERCHANNEL, &[RAW, 0, first, second])?;
        let busy = || format!("osmo-e1d will not open {name}; another program may be using it");
        Ok(opened.descriptor.with_context(busy)?.into())
    }

    /// The alarm that is nearest to the cause: a line without signal has no frames either.
    pub fn alarm(&self) -> Option<Alarm> {
        [0, 1, 3, 2].into_iter().find(|&index| self.alarms[index]).map(|index| ALARMS[index])
    }

    /// Waits a moment for a message about our line, and notes it if it is an alarm.
    pub fn receive(&mut self) -> Result<Option<Message>> {
        let mut octets = [0; 256];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut extras = RecvAncillaryBuffer::new(&mut space);
        let parts = &mut [IoSliceMut::new(&mut octets)];
        let received = recvmsg(&self.socket, parts, &mut extras, RecvFlags::empty());
        let len = match received.map_err(io::Error::from) {
            Ok(received) => received.bytes,
            Err(e) if matches!(e.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                return Ok(None);
            }
            Err(error) => return Err(error).context("cannot read from osmo-e1d"),
        };
        ensure!(len > 0, "osmo-e1d has closed the connection");
        ensure!(len >= HEADER && octets[..2] == MAGIC.to_ne_bytes(), "this is not osmo-e1d");
        let (kind, is_ours) = (octets[4], octets[5..7] == [self.interface, self.line]);
        let event = usize::from(kind.wrapping_sub(FIRST_EVENT));
        if is_ours && let Some(is_on) = self.alarms.get_mut(event / 2) {
            *is_on = event % 2 == 0;
        }
        let descriptor = extras.drain().find_map(|extra| match extra {
            RecvAncillaryMessage::ScmRights(mut descriptors) => descriptors.next(),
            _ => None,
        });
        Ok(Some(Message { kind, body: octets[HEADER..len].into(), descriptor }))
    }

    /// Alarms may come between a request and its reply.
    fn ask(&mut self, kind: u8, timeslot: u8, body: &[u8]) -> Result<Message> {
        let (magic, len) = (MAGIC.to_ne_bytes(), ((HEADER + body.len()) as u16).to_ne_bytes());
        let request =
            [&magic, &len, &[kind, self.interface, self.line, timeslot][..], body].concat();
        self.socket.send(&request).context("cannot write to osmo-e1d")?;
        let asked = Instant::now();
        while asked.elapsed() < REPLY_TIME {
            match self.receive()? {
                Some(reply) if reply.kind == kind | REPLY => return Ok(reply),
                Some(reply) if reply.kind & ERROR == ERROR => {
                    bail!("osmo-e1d answers with error {}", reply.kind & !ERROR)
                }
                _ => {}
            }
        }
        bail!("osmo-e1d does not answer")
    }
}
