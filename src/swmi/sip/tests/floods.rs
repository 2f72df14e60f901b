//! Whatever the peer can make grow has a bound, and the core works on after a flood.

use super::*;

impl Bench {
    /// Sends a request, at a pace that the peer is allowed. Gives the status of its response.
    fn flood(&mut self, request: &Message) -> Option<u16> {
        self.wait(0.0005);
        (self.sent, self.told) = Default::default();
        self.peer(request);
        self.sent.pop_front()?.1.status()
    }
}

#[test]
fn calls_beyond_the_limit_are_refused_both_ways() {
    let mut bench = Bench::new();
    let call = |index: u32| request("INVITE", "1", 1).replacing("Call-ID", index);
    assert!((0..4096).all(|index| bench.flood(&call(index)) == Some(100)));
    assert_eq!(bench.flood(&call(4096)), Some(503));
    bench.gateway("g1", "setup_indication", json!({"called_identity": "1", "rtp": GATEWAY_RTP}));
    bench.told("release_request", json!({"isdn_cause": 42}));
    bench.release("s1", 16);
    assert_eq!(bench.flood(&call(4097)), Some(100));
}

#[test]
fn responses_are_kept_up_to_a_limit_and_for_a_time() {
    let mut bench = Bench::new();
    let ok = bench.connect(&invite());
    assert!((2..33_000).all(|sequence| bench.flood(&within(&ok, "INFO", sequence)) == Some(200)));
    assert_eq!(bench.flood(&invite().replacing("Call-ID", "second")), Some(503));
    bench.wait(32.0);
    assert_eq!(bench.flood(&invite().replacing("Call-ID", "third")), Some(100));
}

#[test]
fn only_eight_forks_are_followed() {
    let mut bench = Bench::new();
    let invite = bench.offer(json!({}));
    let count = |bench: &mut Bench, method| {
        bench.sent.drain(..).filter(|(_, sent)| sent.method() == method).count()
    };
    for fork in 0..100 {
        let ringing = invite.response(180, &fork.to_string());
        bench.peer(&ringing.with("Require", "100rel").with("RSeq", 1));
    }
    assert_eq!(count(&mut bench, Method::Prack), 8);
    (0..100).for_each(|fork| bench.peer(&with_sdp(invite.response(200, &fork.to_string()), "")));
    assert_eq!(count(&mut bench, Method::Bye), 7);
}

#[test]
fn digits_that_wait_for_their_info_are_bounded() {
    let mut bench = Bench::new();
    bench.connect(&request("INVITE", "1", 1).with_body("application/sdp", sdp("8", "")));
    bench.gateway("s1", "dtmf_indication", json!({"digits": "1".repeat(200)}));
    for _ in 0..64 {
        let info = bench.request("INFO");
        bench.peer(&reply(&info, 200));
    }
    bench.assert_quiet();
}

#[test]
fn guessing_a_password_costs_time_and_keeps_no_other_host_out() {
    let mut bench = Bench::registrar();
    bench.source = address("192.0.2.66:5060");
    let challenge = bench.ask(&register(1), 401);
    for (password, status) in [("a", 403), ("b", 403), ("c", 403), (PASSWORD, 503)] {
        bench.ask(&authorize(register(2), &challenge, password), status);
    }
    // Hosts share limiters at random, and one of a few is sure to have its own.
    let gets_in = (2..6).any(|host| {
        bench.source = address(&format!("192.0.2.{host}:5062"));
        let challenge = bench.ask(&register(1), 401);
        bench.flood(&authorize(register(2), &challenge, PASSWORD)) == Some(200)
    });
    assert!(gets_in);
    bench.wait(10.0);
    bench.source = address("192.0.2.66:5060");
    bench.ask(&authorize(register(2), &challenge, "d"), 403);
    bench.ask(&authorize(register(2), &challenge, "e"), 503);
}

#[test]
fn guesses_from_many_hosts_do_not_delay_one_that_has_logged_in_before() {
    let mut bench = Bench::registrar();
    // The status of each try, or `None` for a message that is dropped.
    let mut log_in = |source: SocketAddr, passwords: &[&str]| {
        bench.source = source;
        let mut ask = |request: Message| {
            bench.wait(0.002);
            bench.sent.clear();
            bench.peer(&request);
            bench.sent.pop_front().map(|(_, response)| response)
        };
        let Some(challenge) = ask(register(1)) else { return vec![None] };
        let tries = passwords.iter().map(|it| authorize(register(2), &challenge, it));
        tries.map(|request| ask(request)?.status()).collect()
    };
    let mut first_tries = Vec::new();
    for host in 0..6000u16 {
        // From a new port each time, as after a restart or behind NAT.
        if host % 250 == 0 {
            assert_eq!(log_in(([192, 0, 2, 2], 1024 + host).into(), &[PASSWORD]), [Some(200)]);
        }
        let [high, low] = host.to_be_bytes();
        first_tries.push(log_in(([10, 0, high, low], 5060).into(), &["a", "b", "c"])[0]);
    }
    assert!(first_tries.contains(&None) && first_tries.contains(&Some(503)), "new hosts do wait");
    let guesses = log_in(([192, 0, 2, 2], 5060).into(), &["a", "b", "c", PASSWORD]);
    assert_eq!(guesses, [403, 403, 403, 503].map(Some));
}

#[test]
fn an_offer_has_at_most_16_streams() {
    for (others, status) in [(15, 100), (16, 488)] {
        let offer = sdp("8", &"m=video 9 RTP/AVP 31\r\n".repeat(others));
        Bench::new().ask(&request("INVITE", "1", 1).with_body("application/sdp", offer), status);
    }
}

#[test]
#[ignore = "takes 10 s"]
fn too_many_proofs_make_every_nonce_stale_and_none_good_again() {
    let mut bench = Bench::with(|config| config.password = PASSWORD.parse().ok());
    let challenge = bench.ask(&register(1), 401);
    let proven = |sequence| authorize(register(sequence), &challenge, PASSWORD);
    let first = proven(2);
    bench.ask(&first, 200);
    assert!((3..32_770).all(|sequence| bench.flood(&proven(sequence)) == Some(200)));
    for request in [proven(40_000), first.replacing("CSeq", "40001 REGISTER")] {
        assert!(bench.ask(&request, 401).text("WWW-Authenticate").ends_with("stale=true"));
    }
    let challenge = bench.ask(&register(40_002), 401);
    bench.ask(&authorize(register(40_003), &challenge, PASSWORD), 200);
}

#[test]
fn the_four_latest_provisional_responses_wait_for_a_prack_in_their_order() {
    let mut bench = Bench::new();
    bench.dial(&invite().with("Require", "100rel"));
    bench.gateway("s1", "alerting_indication", json!({"number": "1"}));
    let mut last = bench.response(180);
    for number in 10..20 {
        let notice = json!({"notification": "forwarded", "number": number.to_string()});
        bench.gateway("s1", "notify_indication", notice);
    }
    bench.assert_quiet();
    for number in 16..=20 {
        let sequence = last.number("RSeq").unwrap();
        bench
            .ask(&within(&last, "PRACK", number).with("RAck", format!("{sequence} 1 INVITE")), 200);
        if number < 20 {
            last = bench.response(181);
            assert_eq!(last.number("RSeq"), Some(sequence + 1));
            assert!(last.text("History-Info").contains(&format!("<sip:{number}@")));
        }
    }
    bench.assert_quiet();
}
