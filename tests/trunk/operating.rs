//! What an operator sees of a trunk. The peer is a script, so these tests need no other program.

use std::net::UdpSocket;
use std::process::Command;

use serde_json::json;

use crate::program::{Gateway, WAIT_LIMIT, free_port, outcome, program, until};
use crate::{DDI, Rig};

const CALLER: &str = "405550123";

struct Peer {
    socket: UdpSocket,
    media: UdpSocket,
}

impl Peer {
    /// It makes itself heard until the line is up. `keys` go on from the line's `peer`.
    fn start(keys: &str) -> (Self, Rig) {
        let [socket, media] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let (peer, port) = (Self { socket, media }, free_port());
        peer.socket.connect(("127.0.0.1", port)).unwrap();
        peer.socket.set_read_timeout(Some(WAIT_LIMIT)).unwrap();
        let keys = format!("peer = '{}'\n{keys}", peer.socket.local_addr().unwrap());
        let rig = std::thread::scope(|scope| {
            scope.spawn(|| {
                peer.want("OPTIONS");
                peer.request("OPTIONS", "hello", "", "");
            });
            Rig::start_on(port, &keys)
        });
        (peer, rig)
    }

    /// `tag` is the gateway's, as a parameter.
    fn request(&self, method: &str, call: &str, tag: &str, more: &str) {
        let (own, port) =
            (self.socket.local_addr().unwrap(), self.media.local_addr().unwrap().port());
        let sdp =
            format!("v=0\r\nc=IN IP4 127.0.0.1\r\nm=audio {port} RTP/AVP 8\r\na=rtcp-mux\r\n");
        let (sequence, body) = match method {
            "INVITE" => (1, &*sdp),
            "ACK" => (1, ""),
            _ => (2, ""),
        };
        let text = format!(
            "{method} sip:{DDI}@127.0.0.1 SIP/2.0\r\nVia: SIP/2.0/UDP {own};branch=z9hG4bK{method}{call}\r\n\
             From: <sip:{CALLER}@{own}>;tag=1\r\nTo: <sip:{DDI}@127.0.0.1>{tag}\r\nCall-ID: {call}\r\n\
             CSeq: {sequence} {method}\r\nContact: <sip:{own}>\r\n{more}\
             Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        self.socket.send(text.as_bytes()).unwrap();
    }

    /// Skips all messages before the first that has `part` in its first line and CSeq.
    fn want(&self, part: &str) -> String {
        let mut datagram = [0; 4096];
        loop {
            let length = self.socket.recv(&mut datagram).expect(part);
            let message = String::from_utf8_lossy(&datagram[..length]).into_owned();
            let method = message.split("CSeq: ").nth(1).unwrap().split_whitespace().nth(1).unwrap();
            if format!("{} {method}", message.lines().next().unwrap()).contains(part) {
                return message;
            }
        }
    }

    /// Acknowledges the answer to a call, and gives the gateway's tag and speech port.
    fn acknowledge(&self, call: &str) -> (String, u16) {
        let ok = self.want("200 OK INVITE");
        let after =
            |start: &str| ok.split(start).nth(1).unwrap().split_whitespace().next().unwrap();
        let tag = after("127.0.0.1>").to_owned();
        self.request("ACK", call, &tag, "");
        (tag, after("m=audio ").parse().unwrap())
    }
}

#[test]
fn a_call_is_in_the_trace_the_record_the_metrics_and_the_history() {
    let (peer, mut rig) =
        Peer::start("[history]\nfolder = 'history'\n[records]\nfile = 'calls.jsonl'");
    rig.gateway.ctl("trace start trunk.pcap").unwrap();
    peer.request("INVITE", "one", "", "");
    rig.answer(CALLER);
    let (tag, port) = peer.acknowledge("one");
    assert!(rig.gateway.ctl("calls").unwrap().contains("trunk/1"));
    for sequence in (0..40u8).filter(|&sequence| sequence != 20) {
        let header = [[0x80, 8, 0, sequence], (160 * u32::from(sequence)).to_be_bytes(), [7; 4]];
        peer.media
            .send_to(&[header.as_flattened(), &[0xD5; 160]].concat(), ("127.0.0.1", port))
            .unwrap();
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    rig.core.hear("the speech", |heard| heard.len() > 8000);
    peer.request("BYE", "one", &tag, "Reason: Q.850;cause=16\r\n");
    peer.want("200 OK BYE");

    let status = rig.gateway.until("the record", |status| status["totals"]["ended"] == 1);
    let rtp = &status["recent"][0]["phone_rtp"];
    assert_eq!((&rtp["packets_received"], &rtp["packets_lost"]), (&json!(39), &json!(1)));
    assert!(
        rig.gateway
            .get("/metrics")
            .unwrap()
            .contains("line_packets_lost_total{line=\"trunk\"} 1\n")
    );
    rig.gateway.ctl("trace stop").unwrap();
    rig.gateway.ctl("stop").unwrap();

    let run =
        |arguments: [&str; 2]| outcome(program(rig.gateway.folder.path()).args(arguments)).unwrap();
    let (decoded, table) = (run(["decode", "trunk.pcap"]), run(["export", "calls.jsonl"]));
    assert!(
        ["INVITE", "180 Ringing", "ACK", "BYE"].iter().all(|it| decoded.contains(it)),
        "{decoded}"
    );
    let [names, cells] = [0, 1].map(|row| table.lines().nth(row).unwrap().split(','));
    assert!(names.zip(cells).any(|cell| cell == ("phone_rtp.packets_lost", "1")), "{table}");

    let store = rusqlite::Connection::open(rig.gateway.path("history/history.sqlite")).unwrap();
    let query = "SELECT group_concat(event ->> '$.message.label', '|') FROM events";
    let ladder: String = store.query_row(query, [], |row| row.get(0)).unwrap();
    let on_line: Vec<_> = ladder.split('|').filter(|label| !label.contains('_')).collect();
    assert_eq!(on_line, ["INVITE", "100 Trying", "180 Ringing", "200 OK", "ACK", "BYE", "200 OK"]);
    let query = "SELECT group_concat(event) FROM events";
    assert!(!store.query_row(query, [], |row| row.get::<_, String>(0)).unwrap().contains(CALLER));
}

#[test]
fn a_call_that_finds_the_line_full_is_in_the_history() {
    let (peer, mut rig) = Peer::start("channels = 1\n[history]\nfolder = 'history'");
    peer.request("INVITE", "one", "", "");
    rig.answer(CALLER);
    peer.acknowledge("one");
    peer.request("INVITE", "two", "", "");
    assert!(peer.want("503").contains("cause=34"));
    let status = rig.gateway.until("the record", |status| status["totals"]["ended"] == 1);
    assert_eq!(status["recent"][0]["refusal"], "no channel is free");

    let store = rusqlite::Connection::open(rig.gateway.path("history/history.sqlite")).unwrap();
    let query = "SELECT group_concat(event ->> '$.message.label', '|') FROM events";
    let ladder = || store.query_row(query, [], |row| row.get::<_, String>(0)).ok();
    until("its messages", || ladder().filter(|it| it.contains("INVITE|100 Trying|503")));
}

#[test]
fn a_call_that_finds_no_port_is_refused_and_disturbs_no_other() {
    let first = free_port();
    let (peer, mut rig) = Peer::start(&format!("rtp_ports = [{first}, {}]", first + 1));
    peer.request("INVITE", "one", "", "");
    rig.answer(CALLER);
    assert_eq!(peer.acknowledge("one").1, first);
    peer.request("INVITE", "two", "", "");
    assert!(peer.want("503").contains("cause=47"));
    rig.core.send(
        "setup_request",
        "out",
        json!({"called_numbers": ["895550199"], "mode": "duplex"}),
    );
    rig.core.want("release_indication", json!({"call": "out", "isdn_cause": 47}));
    rig.gateway.wait_for_log("widen `rtp_ports`", 2);
    rig.gateway.until("one call", |status| status["lines"][0]["busy"] == json!([1]));
}

#[test]
fn a_silent_peer_is_named_and_a_sip_core_can_be_traced() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let (peer, listen, bind) = (silent.local_addr().unwrap(), free_port(), free_port());
    let sections = format!(
        "[[core]]\nname = 'east'\nkind = 'sip'\nlisten = '127.0.0.1:{listen}'\npeer = '{peer}'\n\
         [[core]]\nname = 'west'\nkind = 'builtin'\n\
         [[line]]\nname = 'trunk'\ntransport = 'sip'\nbind = '127.0.0.1:{bind}'\npeer = '{peer}'"
    );
    let gateway =
        Gateway::launch(Command::new(env!("CARGO_BIN_EXE_tetra-isdn")), "", &sections, |_, _| {});
    let problem = format!("line trunk is down: the SIP peer at {peer} does not answer; check that");
    gateway.until("the problem", |status| status["problems"].to_string().contains(&problem));
    assert_eq!(gateway.fetch("/healthz").unwrap().0, 503);
    assert!(gateway.ctl("restart trunk").unwrap_err().contains("only an ISDN line"));
    assert!(gateway.ctl("trace start w.pcap --core west").unwrap_err().contains("only a SIP core"));

    gateway.ctl("trace start east.pcap --core east").unwrap();
    let decode = || outcome(program(gateway.folder.path()).args(["decode", "east.pcap"])).ok();
    until("OPTIONS", || decode().filter(|text| text.contains("OPTIONS")));
    assert!(gateway.ctl("trace stop --core east").unwrap().contains("holds"));
}
