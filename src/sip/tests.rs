//! Two agents on a network that loses, repeats and reorders. The core's tests have the scripted
//! peers.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use dsp::dtmf::Digit;
use proptest::prelude::*;

use super::message::Message;
use super::method::Method;
use super::*;
use crate::config::sip::Peering;
use crate::config::values::{Login, Parsed};
use crate::ports::rtp::Remote;

/// A telephone, which registers with the other, and the gateway's line.
const PHONE: usize = 0;
const LINE: usize = 1;
const NUMBER: &str = "201";

fn address(side: usize) -> SocketAddr {
    ([192, 0, 2, 1 + side as u8], 5060).into()
}

/// What one side's user knows of the call.
#[derive(Default)]
struct User {
    key: Option<CallKey>,
    offer: Option<Box<Offer>>,
    is_active: bool,
    is_held: bool,
    speech: Option<Remote>,
    digits: String,
    others: Vec<Event>,
}

struct Pair {
    now: Instant,
    agents: [Agent; 2],
    users: [User; 2],
    /// By arrival, with the side that each is for.
    in_flight: BTreeMap<(Instant, usize), (usize, Vec<u8>)>,
    log: Vec<Message>,
    /// What becomes of the next messages: the delay of each copy, in milliseconds.
    fates: Vec<Vec<u64>>,
}

impl Pair {
    /// With the telephone registered.
    fn new() -> Self {
        let login = Login { username: Parsed(NUMBER.into()), password: "sesame".parse().unwrap() };
        let common = Peering { srtp: Some(true), ..Peering::default() };
        let accounts = Accounts::Phones([(NUMBER.to_owned(), login.password.clone())].into());
        let line = Settings { accounts, transfers: true, ..(&common).into() };
        let peer = vec![address(LINE).into()];
        let phone = Settings::from(&Peering { peer, register: true, login: Some(login), ..common });
        let now = Instant::now();
        let mut agents = [(PHONE, phone), (LINE, line)]
            .map(|(side, settings)| Agent::new(now, settings, move |_| Ok(address(side))));
        agents[PHONE].set_peers(now, Ok(vec![Target { address: address(LINE), name: None }]));
        let (users, in_flight, log, fates) = Default::default();
        let mut pair = Self { now, agents, users, in_flight, log, fates };
        pair.wait(1000);
        pair
    }

    fn collect(&mut self, side: usize) {
        while let Some((key, event)) = self.agents[side].poll_event() {
            let user = &mut self.users[side];
            match event {
                Event::Offered(offer) => {
                    assert!(user.offer.replace(offer).is_none(), "one call is offered twice");
                    user.key = Some(key);
                    self.agents[side].command(self.now, key, Command::Port(7000));
                }
                _ if user.key != Some(key) => panic!("{event:?} after the end"),
                Event::Answered(_) | Event::Confirmed => user.is_active = true,
                Event::Held(is_held) => user.is_held = is_held,
                Event::Speech(remote) => user.speech = Some(remote),
                Event::Digit(digit) => user.digits.push(digit.to_char()),
                Event::Progress { .. } => {}
                other => {
                    user.key.take_if(|_| matches!(other, Event::Ended { .. }));
                    user.others.push(other);
                }
            }
        }
        while let Some((to, octets)) = self.agents[side].poll_transmit() {
            assert_eq!(to, address(1 - side));
            self.log.push(Message::parse(&octets).unwrap());
            for delay in self.fates.pop().unwrap_or(vec![10]) {
                let arrival = (self.now + Duration::from_millis(delay), self.log.len());
                self.in_flight.insert(arrival, (1 - side, octets.clone()));
            }
        }
    }

    fn wait(&mut self, ms: u64) {
        let end = self.now + Duration::from_millis(ms);
        loop {
            [PHONE, LINE].into_iter().for_each(|side| self.collect(side));
            let arrival = self.in_flight.keys().next().map(|key| key.0);
            let next = self.agents.iter().filter_map(Agent::deadline).chain(arrival).min();
            let Some(next) = next.filter(|&next| next <= end) else { return self.now = end };
            self.now = self.now.max(next);
            if arrival == Some(next) {
                let (side, octets) = self.in_flight.pop_first().unwrap().1;
                self.agents[side].handle_message(self.now, address(1 - side), &octets);
            } else {
                self.agents.iter_mut().for_each(|agent| agent.handle_timeout(self.now));
            }
        }
    }

    fn call(&mut self, side: usize, caller: Presentation) {
        let called = if side == LINE { NUMBER } else { "4711" }.to_owned();
        let invitation = Invitation { called, caller, port: 6000, ..Invitation::default() };
        self.users[side].key = Some(self.agents[side].invite(self.now, invitation).unwrap());
    }

    fn command(&mut self, side: usize, command: Command) {
        let Some(key) = self.users[side].key else { return };
        self.users[side].key.take_if(|_| matches!(command, Command::Release(_)));
        self.agents[side].command(self.now, key, command);
    }

    fn connect(&mut self, caller: usize) {
        self.call(caller, Presentation::default());
        while self.users[1 - caller].key.is_none() {
            assert!(self.users[caller].key.is_some(), "{:?}", self.users[caller].others);
            self.wait(50);
        }
        self.command(1 - caller, Command::Progress(Progress::Ringing { waiting: false }));
        self.command(1 - caller, Command::Answer(Presentation::default()));
        self.wait(20_000);
        assert!(self.users.iter().all(|user| user.is_active));
    }

    fn assert_finished(&mut self) {
        self.wait(70_000);
        assert!(self.users.iter().all(|user| user.key.is_none()));
        // The registration would never let them rest.
        self.agents[PHONE].stop(self.now);
        self.wait(70_000);
        assert!(self.agents.iter().all(Agent::is_blank));
    }

    fn last(&self, method: Method) -> &Message {
        self.log.iter().rfind(|it| it.method() == method && it.status().is_none()).unwrap()
    }
}

/// Up to 700 ms late, perhaps twice, or lost. Losses are few, so that no call is entitled to fail.
fn fates() -> impl Strategy<Value = Vec<Vec<u64>>> {
    let arrivals = prop::collection::vec(prop::collection::vec(0..700u64, 1..3), 80);
    (arrivals, prop::collection::vec(0..80usize, 0..8)).prop_map(|(mut fates, losses)| {
        losses.into_iter().for_each(|at| fates[at / 3 * 3].clear());
        fates
    })
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, cases: 48, ..ProptestConfig::default() })]

    #[test]
    fn both_ends_come_to_agree_on_hold_keys_and_digits(
        caller in 0..2usize,
        fates in fates(),
        steps in prop::collection::vec((0..2usize, 0..4u8, 0..1500u64), 0..12),
    ) {
        let mut pair = Pair::new();
        pair.fates = fates;
        pair.connect(caller);
        let (mut holds, mut keyed) = ([false; 2], [String::new(), String::new()]);
        for (index, (side, step, pause)) in steps.into_iter().enumerate() {
            let digit = Digit::from_char(char::from(b'0' + index as u8 % 10)).unwrap();
            match step {
                0 | 1 => {
                    holds[side] = !holds[side];
                    pair.command(side, Command::Hold(holds[side]));
                }
                2 => pair.command(side, Command::Conference),
                _ => {
                    keyed[side].push(digit.to_char());
                    pair.command(side, Command::Digit(digit));
                }
            }
            pair.wait(pause);
        }
        pair.wait(60_000);
        for side in [PHONE, LINE] {
            let (user, other) = (&pair.users[side], &pair.users[1 - side]);
            prop_assert!(user.key.is_some(), "{:?}", user.others);
            prop_assert_eq!(&user.digits, &keyed[1 - side]);
            // To one who holds, `inactive` does not tell whether the other does too.
            prop_assert!(holds[side] || user.is_held == holds[1 - side]);
            let (ours, theirs) = (user.speech.unwrap(), other.speech.unwrap());
            prop_assert_eq!(ours.receives, !holds[1 - side]);
            prop_assert_eq!(ours.srtp.unwrap().ours, theirs.srtp.unwrap().theirs);
        }
        pair.command(caller, Command::Release(Q850::NORMAL));
        pair.assert_finished();
    }

    #[test]
    fn a_call_that_is_cleared_at_any_moment_leaves_nothing_behind(
        caller in 0..2usize,
        clearer in 0..2usize,
        fates in fates(),
        pauses in [0..1200u64, 0..1200, 0..1200],
    ) {
        let mut pair = Pair::new();
        pair.fates = fates;
        pair.call(caller, Presentation::default());
        pair.wait(pauses[0]);
        pair.command(1 - caller, Command::Progress(Progress::Ringing { waiting: false }));
        pair.wait(pauses[1]);
        pair.command(1 - caller, Command::Answer(Presentation::default()));
        pair.wait(pauses[2]);
        let clearer = if pair.users[clearer].key.is_some() { clearer } else { caller };
        pair.command(clearer, Command::Release(Q850::NORMAL));
        pair.assert_finished();
    }
}

#[test]
fn a_telephone_is_who_it_has_proved_to_be_and_is_told_no_restricted_number() {
    let claimed = |restricted| Presentation { number: "999".parse().ok(), name: None, restricted };
    let mut pair = Pair::new();
    assert_eq!(pair.agents[LINE].phones().collect::<Vec<_>>(), [(NUMBER, address(PHONE))]);
    pair.call(PHONE, claimed(false));
    pair.wait(100);
    assert_eq!(
        pair.users[LINE].offer.as_ref().unwrap().caller.users().collect::<Vec<_>>(),
        [NUMBER]
    );

    let mut pair = Pair::new();
    pair.call(LINE, claimed(true));
    pair.wait(100);
    assert!(!String::from_utf8(pair.last(Method::Invite).to_bytes()).unwrap().contains(":999@"));
    assert!(pair.users[PHONE].offer.as_ref().unwrap().caller.restricted);
}

#[test]
fn a_telephone_that_has_left_is_absent_and_another_number_unallocated() {
    let mut pair = Pair::new();
    pair.agents[PHONE].stop(pair.now);
    pair.wait(100);
    for (called, cause) in [(NUMBER, Q850::SUBSCRIBER_ABSENT), ("202", Q850::UNALLOCATED_NUMBER)] {
        let invitation = Invitation { called: called.to_owned(), ..Invitation::default() };
        assert_eq!(pair.agents[LINE].invite(pair.now, invitation), Err(cause));
    }
}

#[test]
fn a_refer_is_passed_on_one_at_a_time_and_its_outcome_notified() {
    let mut pair = Pair::new();
    pair.connect(PHONE);
    let ack = pair.last(Method::Ack).clone();
    let refer = |pair: &mut Pair, sequence: u32, to: &str| {
        let refer = ack.companion(Method::Refer, ack.text("To")).with("Refer-To", to);
        let refer = refer.replacing("CSeq", format!("{sequence} REFER"));
        let before = pair.log.len();
        pair.agents[LINE].handle_message(pair.now, address(PHONE), &refer.to_bytes());
        pair.wait(100);
        pair.log[before].status().unwrap()
    };
    assert_eq!(refer(&mut pair, 10, "<sip:alice@x>"), 404);
    assert_eq!(refer(&mut pair, 11, "<sip:202@x?Replaces=id%3Bto-tag%3D1>"), 202);
    assert_eq!(pair.last(Method::Notify).body, "SIP/2.0 100 Trying\r\n");
    assert_eq!(refer(&mut pair, 12, "<sip:203@x>"), 491);
    let [Event::Refer { to, replaces }] = &pair.users[LINE].others[..] else { panic!() };
    assert_eq!((to.as_str(), replaces.as_deref()), ("202", Some("id;to-tag=1")));

    pair.command(LINE, Command::Referred(486));
    pair.wait(100);
    let notify = pair.last(Method::Notify);
    assert_eq!((notify.text("Event"), &*notify.body), ("refer;id=11", "SIP/2.0 486 Busy Here\r\n"));
    assert!(notify.text("Subscription-State").starts_with("terminated"));
    assert_eq!(refer(&mut pair, 13, "<sip:203@x>"), 202);
}
