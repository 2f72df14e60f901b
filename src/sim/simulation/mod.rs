//! The real gateway and audio path under seeded random callers, radios and faults, with a
//! [`Checker`] that checks them after every move.
//!
//! Time jumps from one move or deadline to the next. Sound runs only when it has something to
//! prove, and speech and keys are told to the gateway directly, so a call takes microseconds.
//!
//! `SIMULATION_CALLS=1000000 cargo test --release --lib simulation::random` runs a long one, and
//! `SIMULATION_SEED` picks the first seed. `simulation::lossy` takes the same settings.

mod carrier;
mod checker;
mod moves;
mod sound;
mod spy;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::exchange::Exchange;
use crate::config::core::Settings;
use crate::config::{Config, Document};
use crate::gateway::{self, Gateway};
use crate::ports::core::CoreEvent;
use crate::swmi::brew::Stations;
use crate::swmi::builtin::{self, Core, VirtualPorts};
use carrier::{CARRIER, Carrier, GATEWAY};
use checker::Checker;
use spy::{Fault, Spy};

/// The ISDN lines. The trunk follows them in the moves, and is the first in the configuration, so
/// that calls to telephones try it.
const LINES: usize = 2;
const TRUNK: usize = 0;
const FIRST_ISDN: usize = 1;
/// Those that a built-in core plays. The Brew core comes after them.
const CORES: usize = 2;
const BREW: usize = CORES;
const CALLS_A_SEED: u64 = 1000;

/// Few channels and short limits, so that congestion, glare and time-outs are common. A built-in
/// core plays each of the first two cores, so both have the same radios and use the same names for
/// their calls. The Brew core is a client or the server, by the seed.
const SITE: &str = r#"
gateway = { idle_timeout_ms = 90000 }
floor = { vad_release_ms = 1000, talk_limit_ms = 20000 }
core = [
  { name = "first", kind = "builtin", channels = 6, grant_ms = 300, identities = ["1100-1105", 1108] },
  { name = "second", kind = "sap", identities = ["1100-1110"] },
  { kind = "brew", ROLE, groups = [1111], ring = [{ group = 1111, phones = ["405550006"] }] },
]
ddi = [{ first_number = "30555100", first_ssi = 1100, count = 100 }]
line = [
  { name = "t", transport = "sip", bind = "127.0.0.1:5060", peer = "127.0.0.9:5060", channels = 4, early_media = true },
  { name = "a", access = "pri", transport = "cesopsn", bind = "127.0.0.1:1", peer = "127.0.0.1:2", channels = "1-6" },
  { name = "b", access = "pri", transport = "cesopsn", bind = "127.0.0.1:3", peer = "127.0.0.1:4" },
]
radio = [
  { ssi = 1100, answer = "auto" }, { ssi = 1101, answer = "auto", mode = "duplex" },
  { ssi = 1102, answer = "auto", answer_ms = 0 }, { ssi = 1103, answer = "auto", restricted = true },
  { ssi = 1104 }, { ssi = 1105, forward_no_reply = "1100", no_reply_ms = 2000 },
  { ssi = 1106, answer = "auto", forward_busy = "tel:405550001" }, { ssi = 1107, answer = "auto" },
]
group = [
  { ssi = 1108, radios = [1100, 1102, 1104], phones = ["405550002", "405550003", "405550004"] },
  { ssi = 1109, radios = [1103, 1107], phones = ["405550005"], broadcast = true },
]
"#;

/// SplitMix64.
struct Random(u64);

impl Random {
    fn below(&mut self, limit: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        (z ^ (z >> 31)) % limit
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> Option<T> {
        choices.get(self.below(choices.len().max(1) as u64) as usize).cloned()
    }
}

struct Simulation {
    random: Random,
    now: Instant,
    config: Arc<Config>,
    gateway: Gateway<Spy>,
    exchanges: Vec<Exchange>,
    carrier: Carrier,
    /// For each ISDN line, the frames in a hundred that it loses, and whether it is plugged in.
    loss: [u64; LINES],
    plugged: [bool; LINES],
    /// The lines always lose frames, so that the two ends often disagree about their calls.
    is_lossy: bool,
    cores: [Option<Core>; CORES],
    stations: Stations,
    checker: Checker,
}

impl Simulation {
    fn new(seed: u64, fault: Option<Fault>) -> Self {
        let role = ["stations.1 = 'password'", "url = 'ws://server'"][(seed % 2) as usize];
        let site = SITE.replace("ROLE", role);
        let config = Arc::new(
            Config::read(&Document::new(Path::new("site"), site.as_bytes()).unwrap()).unwrap(),
        );
        let now = Instant::now();
        let Settings::Brew(brew) = &config.cores[BREW].settings else { panic!("no Brew core") };
        let mut simulation = Self {
            random: Random(seed),
            stations: Stations::new(now, brew, vec![1112, 1113, 1114]),
            now,
            gateway: Gateway::new(now, config.clone(), Spy::new(seed % 2 == 1, fault)),
            config,
            exchanges: (0..LINES).map(|_| Exchange::new(now)).collect(),
            carrier: Carrier::new(now),
            loss: [0; LINES],
            plugged: [true; LINES],
            is_lossy: false,
            cores: Default::default(),
            checker: Checker::default(),
        };
        simulation.gateway.with_agent(now, TRUNK, |it| it.set_peers(now, carrier::target(CARRIER)));
        simulation.repair_faults();
        simulation
    }

    fn run(&mut self, calls: u64) {
        while self.checker.tally.calls < calls {
            if self.is_lossy {
                self.add_lossy_traffic();
            }
            self.make_move();
            let pause = Duration::from_millis(self.random.below(500));
            self.wait(pause);
        }
        self.end_all_calls();
    }

    /// Everybody hangs up. Then nothing may be left, without any help from an operator.
    fn end_all_calls(&mut self) {
        self.repair_faults();
        self.stations.fall_silent();
        for _ in 0..3 {
            self.wait(Duration::from_secs(40));
            self.hang_up_all();
        }
        self.wait(Duration::from_secs(300));
        assert!(self.gateway.is_idle(), "left behind: {:#?}", self.gateway.snapshot(self.now));
        assert_eq!(self.gateway.media().audio.counts(), (0, 0), "left behind: legs and streams");
        assert!(
            self.cores.iter().all(|core| core.as_ref().is_some_and(Core::is_idle)),
            "left behind in a core"
        );
        for exchange in &self.exchanges {
            assert!(
                exchange.stack.is_up() && exchange.stack.busy_channels().is_empty(),
                "left behind in the exchange"
            );
        }
        self.stations.assert_idle();
        for agent in [self.gateway.agent(TRUNK).unwrap(), &mut self.carrier.agent] {
            assert!(agent.problem().is_none() && agent.is_blank(), "left behind on the trunk");
        }
        self.checker.assert_all_ended();
    }

    fn repair_faults(&mut self) {
        (self.loss, self.carrier.faults) = ([0; LINES], 0);
        (0..LINES).for_each(|line| self.plug(line, true));
        (0..CORES).for_each(|core| self.set_core(core, true));
        self.stations.connect_all(self.now);
        self.settle();
    }

    fn plug(&mut self, line: usize, plugged: bool) {
        self.plugged[line] = plugged;
        self.gateway.handle_line(self.now, FIRST_ISDN + line, plugged);
        match plugged {
            true => self.exchanges[line].stack.layer1_up(self.now),
            false => self.exchanges[line].stack.layer1_down(self.now),
        }
        self.settle();
    }

    fn set_core(&mut self, core: usize, up: bool) {
        if up != self.cores[core].is_some() {
            self.cores[core] =
                up.then(|| Core::new(self.now, &self.config, VirtualPorts::default()));
            self.checker.forget_calls(core);
            self.gateway.handle_core(
                self.now,
                core,
                if up { CoreEvent::Up } else { CoreEvent::Down },
            );
            self.settle();
        }
    }

    fn wait(&mut self, time: Duration) {
        let end = self.now + time;
        self.stations.deliver(self.now);
        self.settle();
        while self.now < end {
            let exchanges = self.exchanges.iter().map(|exchange| exchange.stack.next_deadline());
            let cores = self.cores.iter().flatten().map(Core::next_deadline);
            let others = cores.chain([self.gateway.next_deadline(), self.stations.next_deadline()]);
            let others = others.chain([self.carrier.next_deadline()]);
            self.now = exchanges.chain(others).flatten().fold(end, Instant::min).max(self.now);
            self.gateway.handle_timeout(self.now);
            self.exchanges.iter_mut().for_each(|exchange| exchange.stack.handle_timeout(self.now));
            self.carrier.agent.handle_timeout(self.now);
            self.cores.iter_mut().flatten().for_each(|core| core.handle_timeout(self.now));
            self.stations.handle_timeout(self.now);
            self.settle();
            self.finish_drains();
        }
    }

    /// Passes on all that anybody has to say. The cores come last, so primitives cross.
    fn settle(&mut self) {
        let now = self.now;
        loop {
            let from_exchange =
                |(line, exchange): (usize, &mut Exchange)| Some((line, exchange.poll_frame(now)?));
            if let Some(output) = self.gateway.poll_output() {
                self.gateway_output(output);
            } else if let Some((line, frame)) =
                self.exchanges.iter_mut().enumerate().find_map(from_exchange)
            {
                if self.carries(line) {
                    self.gateway.handle_frame(now, FIRST_ISDN + line, &frame);
                }
            } else if let Some(message) = self.gateway.agent(TRUNK).unwrap().poll_transmit() {
                self.carrier.carry(now, &mut self.random, message);
            } else if let Some(message) = self.carrier.poll_transmit(now) {
                self.carrier.carry(now, &mut self.random, message);
            } else if let Some((to, message)) = self.carrier.poll_arrival(now) {
                match to {
                    CARRIER => self.carrier.agent.handle_message(now, GATEWAY, &message),
                    GATEWAY => self.gateway.with_agent(now, TRUNK, |agent| {
                        agent.handle_message(now, CARRIER, &message);
                    }),
                    _ => panic!("a message goes to {to}"),
                }
            } else if let Some((core, output)) =
                (0..CORES).find_map(|at| Some((at, self.cores[at].as_mut()?.poll_output()?)))
            {
                if let builtin::Output::Request(request) = output {
                    self.checker.request(core, &request);
                    self.gateway.handle_core(now, core, CoreEvent::Request(request));
                }
            } else if let Some(event) = self.stations.poll_event() {
                match &event {
                    CoreEvent::Request(request) => self.checker.request(BREW, request),
                    CoreEvent::Down => self.checker.forget_calls(BREW),
                    _ => {}
                }
                self.gateway.handle_core(now, BREW, event);
            } else {
                return self.checker.inspect(self.gateway.media(), &self.exchanges, &self.carrier);
            }
        }
    }

    fn gateway_output(&mut self, output: gateway::Output) {
        match output {
            gateway::Output::Frame { line, frame } if self.carries(line - FIRST_ISDN) => {
                self.exchanges[line - FIRST_ISDN].stack.handle_frame(self.now, &frame);
            }
            gateway::Output::Core { core, indication } => {
                self.checker.indication(core, &indication);
                if core == BREW {
                    self.stations.handle_indication(self.now, indication);
                } else if let Some(core) = &mut self.cores[core] {
                    core.handle_indication(self.now, indication);
                }
            }
            gateway::Output::Record(record) => self.checker.record(&record),
            _ => {}
        }
    }

    fn carries(&mut self, line: usize) -> bool {
        self.plugged[line] && self.random.below(100) >= self.loss[line]
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect("a whole number"))
}

#[test]
fn random_calls_keep_the_rules() {
    run_seeds(false, 2 * CALLS_A_SEED);
}

#[test]
fn lossy_lines_keep_the_rules() {
    run_seeds(true, CALLS_A_SEED);
}

fn run_seeds(is_lossy: bool, default_calls: u64) {
    let (first, calls) =
        (setting("SIMULATION_SEED", 1), setting("SIMULATION_CALLS", default_calls));
    let mut tally = checker::Tally::default();
    for seed in (first..).take(calls.div_ceil(CALLS_A_SEED) as usize) {
        println!("seed {seed}");
        let mut simulation = Simulation::new(seed, None);
        simulation.is_lossy = is_lossy;
        simulation.checker.tally = checker::Tally { calls: 0, ..tally };
        simulation.run(CALLS_A_SEED);
        tally = checker::Tally {
            calls: tally.calls + simulation.checker.tally.calls,
            brew_frames: tally.brew_frames + simulation.stations.frames,
            ..simulation.checker.tally
        };
    }
    println!("{tally:?}");
    // A simulation in which nothing is answered or heard would prove nothing.
    for count in [
        tally.answered,
        tally.grants,
        tally.holds,
        tally.restricted,
        tally.offered[0],
        tally.offered[1],
        tally.offered[BREW],
        tally.brew_frames,
        tally.answered_on_trunk[0],
        tally.answered_on_trunk[1],
        tally.packets_heard_on_trunk,
        tally.packets_heard,
        tally.blocks_heard,
    ] {
        assert!(count > calls / 100, "{tally:?}");
    }
}

#[test]
#[should_panic(expected = "on air without the floor")]
fn finds_a_gate_that_does_not_close() {
    Simulation::new(1, Some(Fault::StuckGate)).run(CALLS_A_SEED);
}

#[test]
#[should_panic(expected = "crosses")]
fn finds_speech_that_crosses_between_calls() {
    Simulation::new(1, Some(Fault::WrongStream)).run(CALLS_A_SEED);
}

#[test]
#[should_panic(expected = "crosses on the trunk")]
fn finds_speech_that_goes_to_another_call_of_the_trunk() {
    Simulation::new(1, Some(Fault::WrongRemote)).run(CALLS_A_SEED);
}

#[test]
#[should_panic(expected = "is used twice")]
fn finds_a_channel_that_is_not_freed() {
    Simulation::new(1, Some(Fault::KeptChannel)).run(CALLS_A_SEED);
}

#[test]
#[should_panic(expected = "left behind")]
fn finds_a_stream_that_is_not_closed() {
    Simulation::new(1, Some(Fault::KeptStream)).run(50);
}
