//! The real-time thread, on loopback. In tests it panics if a round allocates or frees.

use std::net::Ipv4Addr;
use std::time::Duration;

use dss1::hdlc;
use tokio::net::UdpSocket;

use super::rig::*;
use crate::config::isdn;
use crate::config::line::Line;
use crate::config::tones::Guidance;
use crate::media::rtp;
use crate::media::*;

const ANY_PORT: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 0);

fn ports(range: Option<std::ops::RangeInclusive<u16>>) -> Vec<Ports> {
    vec![Ports { range, ..Ports::LOOPBACK }]
}

async fn receive(socket: &UdpSocket) -> (Vec<u8>, std::net::SocketAddr) {
    let mut buffer = [0; 2000];
    let received = tokio::time::timeout(Duration::from_secs(10), socket.recv_from(&mut buffer));
    let (len, from) = received.await.expect("a datagram").unwrap();
    (buffer[..len].to_vec(), from)
}

async fn await_drained(live: &mut Live) {
    let drained = async { while !matches!(live.next().await, Event::Leg(_, LegEvent::Drained)) {} };
    tokio::time::timeout(Duration::from_secs(10), drained).await.unwrap();
}

async fn await_failure(live: &mut Live) -> String {
    let stopped = async {
        loop {
            if let Event::Stopped(error) = live.next().await {
                return format!("{error:#}");
            }
        }
    };
    tokio::time::timeout(Duration::from_secs(30), stopped).await.unwrap()
}

/// Counts the parts of 10 ms that hold a tone. They are short because a busy host may break it up.
fn parts_with(hz: f32, alaw: &[u8]) -> usize {
    let has_tone = |part: &&[i16]| loud_ms(part) > 0 && share_at(hz, part) > 0.4;
    linear(alaw).chunks_exact(80).filter(has_tone).count()
}

fn timeslot(packet: &[u8], number: usize) -> Vec<u8> {
    packet[4..].chunks(31).map(|frame| frame[number - 1]).collect()
}

#[tokio::test]
async fn calls_come_and_go_and_the_thread_never_allocates() {
    let (exchange, core) =
        tokio::try_join!(UdpSocket::bind(ANY_PORT), UdpSocket::bind(ANY_PORT)).unwrap();
    let line = Line::primary("e1", ANY_PORT.into(), exchange.local_addr().unwrap());
    let mut live = Live::start(&[line], crate::line::open, ports(None)).unwrap();
    let (_, gateway) = receive(&exchange).await;
    let (mut encoder, mut decoder) = (hdlc::Encoder::new(), hdlc::Decoder::new());
    let (said, radio) = (alaw(&[keyed("5"), caller()].concat()), alaw(&radio_user()));
    let (mut events, mut frames, mut heard, mut on_air) = (vec![], vec![], vec![], vec![]);
    let (mut sender, mut calls) =
        (rtp::Source::new(rtp::PCMA, 1), std::collections::VecDeque::new());

    for block in 0..500 {
        if block % 25 == 0 {
            let (leg, (stream, address)) = (LegId(block as u64), live.open_stream(0).unwrap());
            live.connect_stream(stream, core.local_addr().unwrap());
            live.attach(leg, 0, (block / 25 % 15 + 1) as u8);
            let cue = Command::Cue("900/50 once".parse().unwrap());
            let hold = Command::Background(Background::Recording(Guidance::Hold));
            let digit = Command::Digit('1'.try_into().unwrap());
            for command in [Command::Join(stream), Command::Hear(true), cue, hold, digit] {
                live.command(leg, command);
            }
            live.command(leg, Command::Gate(Gate::Keep));
            live.set_recordings(&on_hold(
                sine(300.0, 100).iter().map(|sample| sample / 300).collect(),
            ));
            calls.push_back((leg, stream, address));
            encoder.push(b"up!");
            live.send_frame(0, b"down");
        }
        if block % 25 == 20 && calls.len() > 10 {
            let (leg, stream, _) = calls.pop_front().unwrap();
            live.close_stream(stream);
            live.detach(leg);
        }
        if block == 150 {
            live.command(LegId(0), Command::Gate(Gate::Open));
        }
        if block % 4 == 0 && block >= 120 {
            let mut packet = [&[0; rtp::HEADER], &radio[(block - 120) * BLOCK..][..160]].concat();
            sender.write_header(false, 160, &mut packet);
            core.send_to(&packet, calls[0].2).await.unwrap();
        }
        let mut packet = [0, 0, (block >> 8) as u8, block as u8].to_vec();
        for &octet in &said[block.saturating_sub(5) * BLOCK..][..BLOCK] {
            let octet = if block < 5 { 0xd5 } else { octet };
            packet
                .extend((1..32).map(|slot| if slot == 16 { encoder.next_octet() } else { octet }));
        }
        exchange.send_to(&packet, gateway).await.unwrap();
        let (packet, _) = receive(&exchange).await;
        decoder.push(&timeslot(&packet, 16), |frame| frames.push(frame.to_vec()));
        heard.extend(timeslot(&packet, 1));
        let buffer = &mut [0; 200];
        while let Ok(len) = core.try_recv(buffer) {
            on_air.extend(&buffer[rtp::HEADER..len]);
        }
        while let Ok(event) = tokio::time::timeout(Duration::ZERO, live.next()).await {
            events.push(event);
        }
    }

    assert!(!events.iter().any(|event| matches!(event, Event::Stopped(_))), "{events:?}");
    let count = |wanted: fn(&Event) -> bool| events.iter().filter(|event| wanted(event)).count();
    assert_eq!(count(|event| matches!(event, Event::LineUp { line: 0 })), 1);
    assert_eq!(count(|event| matches!(event, Event::Frame { frame, .. } if frame == b"up!")), 20);
    assert_eq!(count(|event| matches!(event, Event::Leg(LegId(0), LegEvent::Digit(_)))), 1);
    assert!(frames.len() >= 10 && frames.iter().all(|frame| frame == b"down"));
    assert!(loud_ms(&linear(&on_air)) > 200 && loud_ms(&linear(&heard)) > 300);
    assert_eq!((live.stats().lines[0].packets.get(), live.stats().dropped.get()), (500, 0));
}

#[tokio::test]
async fn the_thread_clocks_a_leg_without_a_line_and_never_allocates() {
    let (caller, core) =
        tokio::try_join!(UdpSocket::bind(ANY_PORT), UdpSocket::bind(ANY_PORT)).unwrap();
    let mut live = Live::start(&[], crate::line::open, ports(None)).unwrap();
    let (leg, (stream, address)) = (LegId(1), live.open_stream(0).unwrap());
    let own = live.attach_rtp(leg, 0).unwrap();
    let remote =
        |peer: &UdpSocket| Remote { events: Some(101), ..Remote::pcma(peer.local_addr().unwrap()) };
    live.command(leg, Command::Connect(remote(&caller)));
    live.command(leg, Command::Join(stream));
    live.command(leg, Command::Hear(true));
    let [one, two] = ['1', '2'].map(|key| key.try_into().unwrap());
    for command in [
        StreamCommand::Connect(remote(&core)),
        StreamCommand::DetectTalker,
        StreamCommand::Digit(one),
    ] {
        live.command_stream(stream, command);
    }
    let (event, from) = receive(&core).await;
    assert_eq!((from, event[1], event[rtp::HEADER]), (address, 0x80 | 101, 1));

    let (mut source, mut heard) = (rtp::Source::new(rtp::PCMA, 1), Vec::new());
    for part in alaw(&radio_user()[..8000]).chunks(160) {
        let (packet, from) = receive(&caller).await;
        assert_eq!(from, own);
        heard.extend(linear(&packet[rtp::HEADER..]));
        let mut packet = [&[0; rtp::HEADER], part].concat();
        source.write_header(false, 160, &mut packet);
        core.send_to(&packet, address).await.unwrap();
    }
    assert!(loud_ms(&heard) > 200);
    caller.send_to(&[0x80, 101, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 10, 0, 160], own).await.unwrap();
    let mut talked = false;
    loop {
        match tokio::time::timeout(Duration::from_secs(10), live.next()).await.unwrap() {
            Event::Stream(_, StreamEvent::Talking(true)) => talked = true,
            Event::Leg(_, LegEvent::Digit(digit)) => break assert!(digit == two && talked),
            Event::Stopped(error) => panic!("{error:#}"),
            _ => {}
        }
    }
}

#[tokio::test]
async fn more_orders_than_the_ring_holds_all_take_effect() {
    let mut live = Live::start(&[], crate::line::open, ports(None)).unwrap();
    live.attach_rtp(LegId(0), 0).unwrap();
    live.stall(0, Duration::from_millis(200));
    // Each of these orders comes back as an event.
    let keys: Vec<_> = dsp::dtmf::Digit::all().collect();
    let wanted: Vec<_> = (0..20_000).map(|n| keys[(n + n / 16) % 16]).collect();
    wanted.iter().for_each(|&key| live.command(LegId(0), Command::Keyed(key)));
    assert!(live.backlog() > 0);
    let (mut keyed, mut has_caught_up) = (Vec::new(), false);
    let all = async {
        while keyed.len() < wanted.len() || !has_caught_up {
            match live.next().await {
                Event::Leg(_, LegEvent::Digit(key)) => keyed.push(key),
                event => has_caught_up |= matches!(event, Event::CaughtUp),
            }
        }
    };
    tokio::time::timeout(Duration::from_secs(20), all).await.expect("every order's event");
    assert!(keyed == wanted);
}

#[tokio::test]
async fn a_frame_does_not_wait_behind_orders() {
    let (exchange, d) =
        tokio::try_join!(UdpSocket::bind(ANY_PORT), UdpSocket::bind(ANY_PORT)).unwrap();
    let mut line = isdn::Line::primary("e1", ANY_PORT.into(), exchange.local_addr().unwrap());
    (line.d_bind, line.d_peer) = (Some(ANY_PORT.into()), d.local_addr().ok());
    let mut live = Live::start(&[line.into()], crate::line::open, ports(None)).unwrap();
    live.attach(LegId(1), 0, 1);
    live.stall(0, Duration::from_millis(200));
    (0..20_000).for_each(|_| live.command(LegId(1), Command::Hear(true)));
    live.send_frame(0, b"first");
    assert_eq!(receive(&d).await.0, b"first");
    assert!(live.backlog() > 0);
}

#[tokio::test]
async fn a_thread_that_takes_no_orders_fails_before_they_fill_the_memory() {
    let mut live = Live::start(&[], crate::line::open, ports(None)).unwrap();
    live.attach_rtp(LegId(1), 0).unwrap();
    live.stall(0, Duration::MAX);
    (0..200_000).for_each(|_| live.command(LegId(1), Command::Hear(true)));
    assert_eq!(live.backlog(), 65_536);
    assert_eq!(
        await_failure(&mut live).await,
        "an audio thread has stopped: it has left 65536 orders waiting"
    );
}

#[tokio::test]
async fn speech_that_came_during_a_stall_is_dropped_in_both_directions() {
    let (exchange, core) =
        tokio::try_join!(UdpSocket::bind(ANY_PORT), UdpSocket::bind(ANY_PORT)).unwrap();
    let line = Line::primary("e1", ANY_PORT.into(), exchange.local_addr().unwrap());
    let mut live = Live::start(&[line], crate::line::open, ports(None)).unwrap();
    let ((_, gateway), (stream, address)) =
        (receive(&exchange).await, live.open_stream(0).unwrap());
    live.connect_stream(stream, core.local_addr().unwrap());
    live.attach(LegId(1), 0, 1);
    for command in [Command::Join(stream), Command::Hear(true), Command::Gate(Gate::Open)] {
        live.command(LegId(1), command);
    }
    receive(&core).await;
    live.stall(0, Duration::from_millis(1500));
    // The line's packets stop once the thread has.
    while tokio::time::timeout(Duration::from_millis(200), exchange.recv(&mut [0])).await.is_ok() {}

    let tones = [alaw(&sine(500.0, 500)), alaw(&sine(1100.0, 500))].concat();
    let (mut source, mut heard, mut on_air) = (rtp::Source::new(rtp::PCMA, 1), vec![], vec![]);
    for (block, part) in tones.chunks(BLOCK).enumerate() {
        let header = [0, 0, 0, block as u8].into_iter();
        let packet: Vec<u8> = header.chain(part.iter().flat_map(|&octet| [octet; 31])).collect();
        exchange.send_to(&packet, gateway).await.unwrap();
        let mut packet = [&[0; rtp::HEADER], part].concat();
        source.write_header(false, BLOCK, &mut packet);
        core.send_to(&packet, address).await.unwrap();
        // The first tone goes at once, and the second when the thread runs again.
        if block >= 99 {
            heard.extend(timeslot(&receive(&exchange).await.0, 1));
        }
        let buffer = &mut [0; 200];
        while let Ok(len) = core.try_recv(buffer) {
            on_air.extend(&buffer[rtp::HEADER..len]);
        }
    }
    for sound in [heard, on_air] {
        assert!(parts_with(500.0, &sound) == 0 && parts_with(1100.0, &sound) > 5);
    }
}

#[tokio::test]
async fn errors_name_the_line_the_address_and_the_cause() {
    let taken = UdpSocket::bind(ANY_PORT).await.unwrap();
    let address = taken.local_addr().unwrap();
    let error =
        Live::start(&[Line::primary("north", address, CORE)], crate::line::open, ports(None))
            .err()
            .unwrap();
    let start = format!("line \"north\": cannot listen on {address}: Address already in use");
    assert!(format!("{error:#}").starts_with(&start), "{error:#}");

    let only = address.port();
    let error =
        Live::start(&[], crate::line::open, ports(Some(only..=only))).err().unwrap().to_string();
    assert_eq!(
        error,
        format!("every even port from {only} to {only} on 127.0.0.1 is in use: widen `rtp_ports`")
    );
}

#[tokio::test]
async fn streams_take_the_even_ports_of_their_range_in_turn() {
    let first = UdpSocket::bind(ANY_PORT).await.unwrap().local_addr().unwrap().port() - 100;
    let mut live = Live::start(&[], crate::line::open, ports(Some(first..=first + 40))).unwrap();
    let mut open = || {
        let (stream, address) = live.open_stream(0).unwrap();
        live.close_stream(stream);
        address.port()
    };
    let taken = [open(), open(), open()];
    assert!(taken.is_sorted_by(|a, b| a < b));
    assert!(taken.iter().all(|port| port % 2 == 0 && (first..=first + 40).contains(port)));
}

/// Two lines with a thread each, and their exchanges with the addresses of the gateway.
async fn two_threads() -> (Live, Vec<(UdpSocket, std::net::SocketAddr)>) {
    let sockets: [_; 2] =
        tokio::try_join!(UdpSocket::bind(ANY_PORT), UdpSocket::bind(ANY_PORT)).unwrap().into();
    let line = |peer: &UdpSocket| Line::primary("e1", ANY_PORT.into(), peer.local_addr().unwrap());
    let live = Live::with_threads(&sockets.each_ref().map(line), crate::line::open, ports(None), 2)
        .unwrap();
    let mut exchanges = Vec::new();
    for socket in sockets {
        let (_, gateway) = receive(&socket).await;
        exchanges.push((socket, gateway));
    }
    (live, exchanges)
}

#[tokio::test]
async fn members_on_different_threads_hear_each_other_and_reach_the_core() {
    let (mut live, exchanges) = two_threads().await;
    let (core, (stream, _)) =
        (UdpSocket::bind(ANY_PORT).await.unwrap(), live.open_stream(0).unwrap());
    live.connect_stream(stream, core.local_addr().unwrap());
    for line in 0..2 {
        let leg = LegId(line as u64);
        live.attach(leg, line, 1);
        for command in [Command::Join(stream), Command::Hear(true), Command::Gate(Gate::Open)] {
            live.command(leg, command);
        }
    }
    let said = [500.0, 1100.0].map(|hz| alaw(&sine(hz, 1500)));
    let (mut heard, mut on_air) = ([vec![], vec![]], vec![]);
    for block in 0..300 {
        for (line, (exchange, gateway)) in exchanges.iter().enumerate() {
            let mut packet = [0, 0, (block >> 8) as u8, block as u8].to_vec();
            packet
                .extend(said[line][block * BLOCK..][..BLOCK].iter().flat_map(|&octet| [octet; 31]));
            exchange.send_to(&packet, gateway).await.unwrap();
            heard[line].extend(timeslot(&receive(exchange).await.0, 1));
        }
        let buffer = &mut [0; 200];
        while let Ok(len) = core.try_recv(buffer) {
            on_air.extend(&buffer[rtp::HEADER..len]);
        }
    }

    assert!(parts_with(1100.0, &heard[0]) > 75 && parts_with(500.0, &heard[1]) > 75);
    assert_eq!((parts_with(500.0, &heard[0]), parts_with(1100.0, &heard[1])), (0, 0));
    assert!(parts_with(500.0, &on_air) > 75 && parts_with(1100.0, &on_air) > 75);

    live.command(LegId(1), Command::Gate(Gate::Drain));
    await_drained(&mut live).await;
}

#[tokio::test]
async fn a_thread_that_hangs_is_reported_and_not_waited_for() {
    let (mut live, _exchanges) = two_threads().await;
    live.stall(1, Duration::MAX);
    let error = await_failure(&mut live).await;
    assert_eq!(error, "an audio thread has stopped: it hangs");

    // The other thread still serves its line.
    live.attach(LegId(1), 0, 1);
    live.command(LegId(1), Command::Gate(Gate::Drain));
    await_drained(&mut live).await;
}
