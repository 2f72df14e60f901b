//! Against a stand-in for the daemon.

use std::io::{IoSlice, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};
use socket2::{Domain, SockAddr, Socket, Type};

use super::*;

const LOS_ON: u8 = 0x40;
const AIS_ON: u8 = 0x42;
const LOF_ON: u8 = 0x46;

/// About interface 2.
fn message(kind: u8, line: u8, timeslot: u8, body: &[u8]) -> Vec<u8> {
    let len = (8 + body.len() as u16).to_ne_bytes();
    [&0x01e1u16.to_ne_bytes(), &len, &[kind, 2, line, timeslot][..], body].concat()
}

struct Client {
    control: Socket,
}

impl Client {
    /// Up to the answer to the first query, which tells the line's mode.
    fn in_mode(listener: &Socket, mode: u8) -> Self {
        let mut client = Self { control: listener.accept().unwrap().0 };
        client.expect(&message(1, 1, 0xff, &[]));
        client.send(&message(0x81, 1, 0xff, &[1, mode, 0]));
        client
    }

    /// Up to the answer to the second, in which one timeslot may be open.
    fn channelized(listener: &Socket, open: Option<u8>) -> Self {
        let mut client = Self::in_mode(listener, 0x20);
        client.expect(&message(2, 1, 0xff, &[]));
        let info = |slot| [slot, if Some(slot) == open { 0x11 } else { 0 }, 0, 0, 0, 0];
        client.send(&message(0x82, 1, 0xff, &(0..32).flat_map(info).collect::<Vec<_>>()));
        client
    }

    /// Up to the request to open a line that nobody uses.
    fn accept(listener: &Socket) -> Self {
        let mut client = Self::channelized(listener, None);
        client.expect(&message(3, 1, 0xff, &[0x21]));
        client.send(&message(0x83, 1, 0xff, &[1, 0x21, 0]));
        client.expect(&message(4, 1, 0xfe, &[[0x10, 0], 1240u16.to_ne_bytes()].concat()));
        client
    }

    fn expect(&mut self, request: &[u8]) {
        let mut buffer = [0; 64];
        let len = self.control.read(&mut buffer).unwrap();
        assert_eq!(&buffer[..len], request);
    }

    fn send(&self, message: &[u8]) {
        self.control.send(message).unwrap();
    }

    fn grant(&self) -> UnixStream {
        let (ours, theirs) = UnixStream::pair().unwrap();
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let (mut extras, descriptors) = (SendAncillaryBuffer::new(&mut space), [theirs.as_fd()]);
        extras.push(SendAncillaryMessage::ScmRights(&descriptors));
        let reply = message(0x84, 1, 0, &[0xfe, 0x10, 0, 0, 0, 0xa5]);
        sendmsg(&self.control, &[IoSlice::new(&reply)], &mut extras, SendFlags::empty()).unwrap();
        ours.set_nonblocking(true).unwrap();
        ours
    }
}

/// Loops the line back until it reports `alarm`.
fn run_until(ours: &mut Driven, mut stream: Option<&UnixStream>, alarm: Option<Alarm>) {
    let started = Instant::now();
    while ours.notes.alarms.last() != Some(&alarm) {
        assert!(started.elapsed().as_secs() < 20, "{:?}, not {alarm:?}", ours.notes.alarms);
        let mut octets = [0; 1240];
        if let Some(stream) = &mut stream
            && let Ok(len) = stream.read(&mut octets)
        {
            // A stream may be cut anywhere.
            octets[..len].chunks(700).for_each(|part| stream.write_all(part).unwrap());
        }
        ours.read(Duration::from_millis(1));
        ours.pass(if stream.is_some() { 5 } else { 50 });
    }
}

#[test]
fn the_line_follows_the_daemons_alarms_and_comes_back_after_each_loss() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ctl");
    let keys = "name='a'\naccess='pri'\ntransport='osmo-e1d'\ne1d_interface=2\ne1d_line=1";
    let mut ours = Driven::open(&load(&format!("{keys}\ne1d_socket={path:?}")).unwrap());
    run_until(&mut ours, None, Some(Alarm::NoDaemon));

    let listener = Socket::new(Domain::UNIX, Type::SEQPACKET, None).unwrap();
    listener.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    listener.bind(&SockAddr::unix(&path).unwrap()).and_then(|()| listener.listen(1)).unwrap();
    // A line that another client has, or the daemon itself, is left alone.
    Client::channelized(&listener, Some(31)).expect(&[]);
    Client::in_mode(&listener, 0x22).expect(&[]);
    // A refusal, which looks like success.
    Client::accept(&listener).send(&message(0x84, 1, 0, &[]));

    // An alarm between a request and its reply, and one about another line.
    let client = Client::accept(&listener);
    client.send(&message(AIS_ON, 1, 0, &[]));
    client.send(&message(LOS_ON, 0, 0, &[]));
    let stream = client.grant();
    run_until(&mut ours, Some(&stream), Some(Alarm::AllOnes));
    client.send(&message(AIS_ON + 1, 1, 0, &[]));
    let longest = [0x5a; dss1::hdlc::MAX_FRAME];
    ours.line.send_frame(&longest);
    run_until(&mut ours, Some(&stream), None);
    assert_eq!(ours.notes.frames, [longest]);
    let blocks = ours.notes.blocks.last().unwrap().unwrap();
    assert!([1, 15, 17, 31].iter().all(|&slot| blocks[slot] == [slot as u8; 40]));

    // After a stall, what has piled up is dropped, and the timeslots keep their places.
    let stale = [0xaa; 1240];
    (0..20).for_each(|_| (&stream).write_all(&stale).unwrap());
    (&stream).write_all(&stale[..100]).unwrap();
    ours.line.discard_stale();
    let fresh: Vec<u8> = (1..=31).cycle().take(1240).collect();
    (&stream).write_all(&[&stale[100..], &fresh].concat()).unwrap();
    ours.notes.blocks.clear();
    ours.read(Duration::ZERO);
    assert_eq!(ours.notes.blocks.len(), 2);
    assert_eq!(ours.notes.blocks[1].unwrap()[31], [31; 40]);

    client.send(&message(LOF_ON, 1, 0, &[]));
    run_until(&mut ours, Some(&stream), Some(Alarm::LossOfFrame));

    drop(stream);
    run_until(&mut ours, None, Some(Alarm::NoDaemon));
    let client = Client::accept(&listener);
    let stream = client.grant();
    run_until(&mut ours, Some(&stream), None);

    drop(client);
    run_until(&mut ours, None, Some(Alarm::NoDaemon));
    let client = Client::accept(&listener);
    run_until(&mut ours, Some(&client.grant()), None);
}
