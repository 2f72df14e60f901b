//! The sockets on loopback, and the resolver against a name server of the test's own.

use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use simple_dns::rdata::{A, RData, SRV};
use simple_dns::{CLASS, Name, Packet, PacketFlag, RCODE, ResourceRecord};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket};

use super::connections::MAX_ACCEPTED;
use super::*;
use crate::sip::message::Message;

const OPTIONS: &str = "OPTIONS sip:a SIP/2.0\r\nv: SIP/2.0/TCP a\r\nf: <sip:a>;tag=1\r\n\
                       t: <sip:a>\r\ni: 1\r\nCSeq: 1 OPTIONS\r\nl: 0\r\n\r\n";

async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(20), future).await.unwrap()
}

/// Runs an agent over TCP, and tells where it listens.
fn serve(peering: Peering, monitor: Monitor) -> SocketAddr {
    let peering = Peering { protocol: Protocol::Tcp, ..peering };
    let mut sockets = Sockets::open(([127, 0, 0, 1], 0).into(), &peering, monitor).unwrap();
    let mut agent = Agent::new(Instant::now(), (&peering).into(), sockets.locator());
    let listen = sockets.listen;
    tokio::spawn(async move {
        loop {
            tokio::select! {
                input = sockets.next() => sockets.deliver(Instant::now(), input, &mut agent),
                () = crate::io::clock::sleep_until(agent.deadline()) => {
                    agent.handle_timeout(Instant::now());
                }
            }
            sockets.flush(&mut agent);
        }
    });
    listen
}

async fn connect_from(host: u8, to: SocketAddr) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, host], 0).into()).unwrap();
    socket.connect(to).await.unwrap()
}

/// Empty if the connection is closed.
async fn receive(stream: &mut TcpStream) -> String {
    let mut octets = Vec::with_capacity(4096);
    _ = soon(stream.read_buf(&mut octets)).await;
    String::from_utf8(octets).unwrap()
}

async fn ask(stream: &mut TcpStream, request: &str) -> String {
    _ = stream.write_all(request.as_bytes()).await;
    receive(stream).await
}

#[test]
fn a_wildcard_address_is_never_named_to_the_peer() {
    let peer = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let local = local_address("0.0.0.0:5060".parse().unwrap(), peer.local_addr().unwrap());
    assert_eq!(local.unwrap().to_string(), "127.0.0.1:5060");
}

#[tokio::test]
async fn a_connection_serves_both_ways_is_traced_and_is_made_again() {
    let (peer, monitor) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), Monitor::default());
    let (address, (seen, flows)) = (peer.local_addr().unwrap(), std::sync::mpsc::channel());
    monitor.set(Some(Box::new(move |flow, _| _ = seen.send(flow))));
    let listen = serve(Peering { peer: vec![address.into()], ..Peering::default() }, monitor);
    for _ in 0..2 {
        let mut stream = soon(peer.accept()).await.unwrap().0;
        let options = Message::parse(receive(&mut stream).await.as_bytes()).unwrap();
        assert!(options.via().starts_with(&format!("SIP/2.0/TCP {listen};")));
        stream.write_all(&options.response(200, "1").to_bytes()).await.unwrap();
        assert!(ask(&mut stream, OPTIONS).await.starts_with("SIP/2.0 200"));
        assert_eq!(ask(&mut stream, "\r\n\r\n").await, "\r\n");
        assert_eq!(ask(&mut stream, "GET / HTTP/1.1\r\n\r\n").await, "");
    }
    let senders: Vec<_> = flows.try_iter().take(4).map(|flow| flow.from).collect();
    assert_eq!(senders, [listen, address, address, listen]);

    assert!(ask(&mut connect_from(1, listen).await, OPTIONS).await.starts_with("SIP/2.0 200"));
    assert_eq!(ask(&mut connect_from(2, listen).await, OPTIONS).await, "");
}

#[tokio::test]
async fn a_flood_of_connections_closes_only_those_of_its_own_host() {
    let peering = Peering { password: "sesame".parse().ok(), ..Peering::default() };
    let listen = serve(peering, Monitor::default());
    let (mut patient, mut flood) = (connect_from(2, listen).await, Vec::new());
    for _ in 0..3 * MAX_ACCEPTED {
        flood.push(connect_from(3, listen).await);
    }
    let (closed, open) = flood.split_at_mut(2 * MAX_ACCEPTED + 1);
    for stream in closed {
        assert_eq!(receive(stream).await, "");
    }
    for stream in open.iter_mut().chain([&mut patient]) {
        assert_eq!(ask(stream, "\r\n\r\n").await, "\r\n");
    }
}

#[tokio::test]
async fn a_far_end_that_does_not_read_loses_its_connection() {
    let peering = Peering { password: "sesame".parse().ok(), ..Peering::default() };
    let peering = Peering { protocol: Protocol::Tcp, ..peering };
    let mut sockets =
        Sockets::open(([127, 0, 0, 1], 0).into(), &peering, Monitor::default()).unwrap();
    let mut agent = Agent::new(Instant::now(), (&peering).into(), sockets.locator());
    let mut stream = connect_from(1, sockets.listen).await;
    let accepted = soon(sockets.next()).await;
    sockets.deliver(Instant::now(), accepted, &mut agent);
    let Medium::Connections(connections) = &mut sockets.medium else { unreachable!() };
    (0..50_000).for_each(|_| connections.send(stream.local_addr().unwrap(), vec![0; 2000], &agent));
    let mut received = Vec::new();
    _ = soon(stream.read_to_end(&mut received)).await;
    assert!(received.len() < 40_000 * 2000);
}

#[tokio::test]
async fn a_peer_that_does_not_take_the_connection_in_time_is_unreachable() {
    // A listener whose queue is full ignores further connections.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let (address, _listener) = (socket.local_addr().unwrap(), socket.listen(0).unwrap());
    let _queued = connect_from(1, address).await;
    let peering =
        Peering { peer: vec![address.into()], protocol: Protocol::Tcp, ..Peering::default() };
    let mut sockets =
        Sockets::open(([127, 0, 0, 1], 0).into(), &peering, Monitor::default()).unwrap();
    let mut agent = Agent::new(Instant::now(), (&peering).into(), sockets.locator());
    let Medium::Connections(connections) = &mut sockets.medium else { unreachable!() };
    connections.setup_limit /= 50;
    for _ in ["the look-up", "the failure"] {
        let input = soon(sockets.next()).await;
        sockets.deliver(Instant::now(), input, &mut agent);
        sockets.flush(&mut agent);
    }
    assert!(agent.problem().unwrap().ends_with("it does not answer: deadline has elapsed"));
}

#[tokio::test]
async fn a_silent_connection_is_closed() {
    let peering = Peering { password: "sesame".parse().ok(), ..Peering::default() };
    let peering = Peering { protocol: Protocol::Tcp, ..peering };
    let mut sockets =
        Sockets::open(([127, 0, 0, 1], 0).into(), &peering, Monitor::default()).unwrap();
    let mut agent = Agent::new(Instant::now(), (&peering).into(), sockets.locator());
    let Medium::Connections(connections) = &mut sockets.medium else { unreachable!() };
    connections.idle_limit /= 1000;
    let (limit, start) = (connections.idle_limit, Instant::now());
    let mut stream = connect_from(1, sockets.listen).await;
    let accepted = soon(sockets.next()).await;
    sockets.deliver(Instant::now(), accepted, &mut agent);
    assert_eq!(receive(&mut stream).await, "");
    assert!(start.elapsed() >= limit);
}

/// Serves `_sip._udp.example.org`, whose best host has the port in `port`, or fails if that is 0.
/// SRV does not fit into UDP.
async fn name_server(port: Arc<AtomicU16>) -> Resolver {
    let (tcp, udp) = loop {
        let tcp = TcpListener::bind("127.0.0.1:0").await.unwrap();
        if let Ok(udp) = UdpSocket::bind(tcp.local_addr().unwrap()).await {
            break (tcp, udp);
        }
    };
    let answer = move |query: &[u8], is_udp: bool| {
        let (query, best) = (Packet::parse(query).unwrap(), port.load(Ordering::Relaxed));
        let (name, mut reply) = (query.questions[0].qname.clone(), Packet::new_reply(query.id()));
        let service = |priority, weight, host, port| {
            RData::SRV(SRV { priority, weight, port, target: Name::new(host).unwrap() })
        };
        let host = |last| vec![RData::A(A { address: u32::from_be_bytes([192, 0, 2, last]) })];
        let records = match &*name.to_string() {
            _ if best == 0 => {
                *reply.rcode_mut() = RCODE::ServerFailure;
                Vec::new()
            }
            "_sip._udp.example.org" if is_udp => {
                reply.set_flags(PacketFlag::TRUNCATION);
                Vec::new()
            }
            "_sip._udp.example.org" => vec![
                service(20, 1, "b.example.org", 1),
                service(20, 3, "b.example.org", 3),
                service(5, 0, "gone.example.org", 9),
                service(10, 0, "a.example.org", best),
            ],
            "a.example.org" => host(1),
            "b.example.org" => host(2),
            _ => Vec::new(),
        };
        let ttl = if is_udp { 300 } else { 1 };
        let record = |data| ResourceRecord::new(name.clone(), CLASS::IN, ttl, data);
        reply.answers.extend(records.into_iter().map(record));
        reply.build_bytes_vec().unwrap()
    };
    let servers = Some(vec![udp.local_addr().unwrap()]);
    tokio::spawn(async move {
        let mut query = [0; 512];
        loop {
            tokio::select! {
                Ok((length, from)) = udp.recv_from(&mut query) => {
                    udp.send_to(&answer(&query[..length], true), from).await.unwrap();
                }
                Ok((mut stream, _)) = tcp.accept() => {
                    let length = stream.read_u16().await.unwrap().into();
                    stream.read_exact(&mut query[..length]).await.unwrap();
                    let reply = answer(&query[..length], false);
                    stream.write_u16(reply.len() as u16).await.unwrap();
                    stream.write_all(&reply).await.unwrap();
                }
            }
        }
    });
    Resolver { servers, ..Resolver::new(Protocol::Udp, true) }
}

#[tokio::test]
async fn services_are_ordered_by_priority_and_then_by_chance_in_their_weights() {
    let (resolver, mut heavier_first) = (name_server(Arc::new(5070.into())).await, 0);
    for _ in 0..400 {
        let (targets, ttl) = resolver.look_up(&"example.org".parse().unwrap(), &[]).await.unwrap();
        let best =
            Target { address: ([192, 0, 2, 1], 5070).into(), name: Some("example.org".into()) };
        assert_eq!((&targets[0], targets.len(), ttl), (&best, 3, 1));
        heavier_first += usize::from(targets[1].address.port() == 3);
    }
    assert!((250..350).contains(&heavier_first), "{heavier_first}");
}

#[tokio::test]
#[ignore = "takes 10 s"]
async fn a_name_is_followed_as_it_expires_and_keeps_its_addresses_when_it_fails() {
    let (port, (happenings, mut inputs)) = (Arc::new(AtomicU16::new(5070)), mpsc::channel(1));
    let peers = vec!["example.org".parse().unwrap()];
    tokio::spawn(name_server(port.clone()).await.follow(peers, happenings));
    let mut next = async || match soon(inputs.recv()).await {
        Some(Happening::LookedUp(found)) => found.map(|targets| targets[0].address.port()),
        _ => panic!("no look-up"),
    };
    assert_eq!(next().await, Ok(5070));
    port.store(5072, Ordering::Relaxed);
    assert_eq!(next().await, Ok(5072));
    port.store(0, Ordering::Relaxed);
    assert_eq!(next().await, Ok(5072));
    assert!(next().await.unwrap_err().starts_with("cannot look up example.org"));
}

#[tokio::test]
#[ignore = "needs dnsmasq-base"]
async fn the_records_of_dnsmasq_are_read_and_only_16_addresses_kept() {
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let arguments = format!(
        "--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --bind-interfaces --local=/test/ \
         --listen-address=127.0.0.1 --port={} --local-ttl=77 --host-record=a.test,2001:db8::1 \
         --cname=alias.test,a.test --srv-host=_sips._tcp.one.test,alias.test,5071 \
         --srv-host=_sips._tcp.closed.test",
        server.port()
    );
    let many = (1..=40).map(|rank| format!("--srv-host=_sips._tcp.many.test,a.test,{rank},{rank}"));
    let mut command = std::process::Command::new("/usr/sbin/dnsmasq");
    command.args(arguments.split(' ')).args(many).stderr(std::process::Stdio::null());
    let mut dnsmasq = command.spawn().unwrap();
    let resolver = Resolver { servers: Some(vec![server]), ..Resolver::new(Protocol::Tls, false) };
    // With old addresses, a failure does not lead to the system's resolver.
    let old = [Target { address: server, name: None }];
    let look_up = async |name: &str| resolver.look_up(&name.parse().unwrap(), &old).await;
    for _ in 0..200 {
        if look_up("one.test").await.is_err() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }
    let found = tokio::join!(look_up("one.test"), look_up("many.test"), look_up("closed.test"));
    dnsmasq.kill().and_then(|()| dnsmasq.wait()).unwrap();

    let (targets, ttl) = found.0.unwrap();
    assert_eq!((&*targets[0].address.to_string(), ttl), ("[2001:db8::1]:5071", 77));
    assert!(found.1.unwrap().0.iter().map(|target| target.address.port()).eq(1..=16));
    assert!(found.2.unwrap_err().to_string().contains("lead to no address"));
}
