//! Two ends that do whatever they like, on a line that loses, repeats, delays and damages frames.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use tetra_isdn_dss1::q931::*;
use tetra_isdn_dss1::rose::CompletionKind;
use tetra_isdn_dss1::{
    Access, CallId, CompletionEvent, CompletionId, Config, Event, Output, Setup, Side, Stack,
};

use crate::script::NONE;

struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % bound
    }

    fn percent(&mut self, chance: usize) -> bool {
        self.below(100) < chance
    }

    fn pick<T: Copy>(&mut self, set: &BTreeSet<T>) -> Option<T> {
        set.iter().nth(self.below(set.len().max(1))).copied()
    }
}

/// Percentages of frames.
#[derive(Clone, Copy, Default)]
struct Faults {
    lost: usize,
    repeated: usize,
    damaged: usize,
    /// The line is also cut now and then, and channels are restarted.
    outages: bool,
}

struct End {
    stack: Stack,
    calls: BTreeSet<CallId>,
    completions: BTreeSet<CompletionId>,
    inbox: VecDeque<(Instant, Vec<u8>)>,
    answered: usize,
}

impl End {
    /// Checks that nothing comes for a call or a request before its first event or after its last.
    fn note(&mut self, event: &Event) {
        match *event {
            Event::Incoming { call, .. } | Event::Registered { call, .. } => {
                assert!(self.calls.insert(call))
            }
            Event::Released { call, .. } => assert!(self.calls.remove(&call), "{event:?}"),
            Event::Completion {
                id,
                event: CompletionEvent::Offered { .. } | CompletionEvent::Requested { .. },
            } => {
                assert!(self.completions.insert(id));
            }
            Event::Completion { id, event: CompletionEvent::Ended(_) } => {
                assert!(self.completions.remove(&id))
            }
            Event::Completion { id, .. } => assert!(self.completions.contains(&id), "{event:?}"),
            _ => assert!(event.call().is_none_or(|call| self.calls.contains(&call)), "{event:?}"),
        }
        self.answered += usize::from(matches!(event, Event::Connected { .. }));
    }

    /// Many of these commands do not fit the state, and must then be refused without harm.
    fn act(&mut self, now: Instant, random: &mut Random, outages: bool) {
        let stack = &mut self.stack;
        let setup = Setup::new(Number::new("4711"));
        match (random.below(24), random.pick(&self.calls), random.pick(&self.completions)) {
            (0, ..) => self.calls.extend(stack.setup(now, setup.request_uus())),
            (1, ..) => self.calls.extend(stack.setup(now, setup.overlap())),
            (2, _, Some(id)) => self.calls.extend(stack.setup(now, setup.completing(id))),
            (3, Some(call), _) => _ = stack.setup_ack(now, call, NONE),
            (4, Some(call), _) => {
                _ = stack.information(now, call, CalledNumber(Number::new("1")).into())
            }
            (5, Some(call), _) => _ = stack.proceeding(now, call, NONE),
            (6, Some(call), _) => _ = stack.alerting(now, call, NONE),
            (7..=10, Some(call), _) => _ = stack.connect(now, call, NONE),
            (11..=13, Some(call), _) => _ = stack.release(now, call, NONE),
            (14, Some(call), _) => _ = stack.status_enquiry(now, call),
            (15, Some(call), _) => _ = stack.request_uus(now, call),
            (16, Some(call), _) => {
                _ = stack.user_information(now, call, UserUser::ia5("*759").into())
            }
            (17, Some(call), _) => _ = stack.offer_completion(now, call),
            (18, _, Some(id)) => _ = stack.request_completion(now, id, CompletionKind::Busy),
            (19, _, Some(id)) => _ = stack.accept_completion(now, id),
            (20, _, Some(id)) => _ = stack.completion_free(now, id),
            (21, _, Some(id)) => _ = stack.set_completion_busy(now, id, random.percent(30)),
            (22, _, Some(id)) if random.percent(20) => _ = stack.cancel_completion(now, id),
            (23, ..) if outages && random.percent(10) => {
                _ = stack.restart(now, ChannelSet::only(random.below(4) as u8))
            }
            _ => {}
        }
    }
}

struct Line {
    ends: [End; 2],
    now: Instant,
    random: Random,
}

impl Line {
    fn new(seed: u64) -> Self {
        let now = Instant::now();
        let access =
            if seed.is_multiple_of(2) { Access::Primary } else { Access::BasicPointToPoint };
        let ends = [Side::User, Side::Network].map(|side| {
            let mut config = Config::new(access, side);
            (config.channels, config.coincident) = ((1..=6).collect(), seed.is_multiple_of(3));
            (config.timers.t_ccbs, config.timers.register_guard) =
                (Duration::from_secs(200), Duration::from_secs(300));
            config.clear_stale_calls = seed % 4 < 2;
            let mut stack = Stack::new(config);
            stack.layer1_up(now);
            End {
                stack,
                calls: BTreeSet::new(),
                completions: BTreeSet::new(),
                inbox: VecDeque::new(),
                answered: 0,
            }
        });
        Self { ends, now, random: Random(seed) }
    }

    fn run(&mut self, millis: u64, faults: Faults) {
        let until = self.now + Duration::from_millis(millis);
        loop {
            (0..2).for_each(|end| self.drain(end, faults));
            let wakes = self
                .ends
                .iter()
                .flat_map(|end| [end.stack.next_deadline(), end.inbox.front().map(|it| it.0)]);
            let Some(next) = wakes.flatten().min().filter(|&next| next <= until) else { break };
            self.now = self.now.max(next);
            for end in &mut self.ends {
                if let Some((_, frame)) = end.inbox.pop_front_if(|(due, _)| *due <= self.now) {
                    end.stack.handle_frame(self.now, &frame);
                }
                end.stack.handle_timeout(self.now);
            }
        }
        self.now = until;
    }

    fn drain(&mut self, end: usize, faults: Faults) {
        while let Some(output) = self.ends[end].stack.poll_output() {
            match output {
                Output::Event(event) => self.ends[end].note(&event),
                Output::Frame(_) if self.random.percent(faults.lost) => {}
                Output::Frame(mut frame) => {
                    if self.random.percent(faults.damaged) {
                        let place = self.random.below(frame.len());
                        frame[place] ^= 1 << self.random.below(8);
                    }
                    let due = self.now + Duration::from_millis(self.random.below(60) as u64);
                    let copies = 1 + usize::from(self.random.percent(faults.repeated));
                    self.ends[1 - end].inbox.extend(std::iter::repeat_n((due, frame), copies));
                }
            }
        }
        let stack = &self.ends[end].stack;
        assert_eq!(
            stack.calls().filter_map(|call| call.channel).count(),
            stack.busy_channels().len(),
            "a channel is shared"
        );
    }
}

/// Returns the line after both owners have hung up and every timer has had its time.
fn simulate(seed: u64, faults: Faults) -> Line {
    let mut line = Line::new(seed);
    for _ in 0..1500 {
        let end = line.random.below(2);
        line.ends[end].act(line.now, &mut line.random, faults.outages);
        line.run(100, faults);
        if faults.outages && line.random.below(300) == 0 {
            if line.random.percent(50) {
                line.ends[end].stack.layer1_down(line.now);
            }
            let millis = line.random.below(20_000) as u64;
            line.run(millis, Faults { lost: 100, ..faults });
            line.ends[end].stack.layer1_up(line.now);
        }
    }
    line.run(10_000, Faults::default());
    for end in &mut line.ends {
        end.calls.iter().for_each(|&call| _ = end.stack.release(line.now, call, NONE));
    }
    line.run(900_000, Faults::default());
    for end in &line.ends {
        assert_eq!(
            (&end.calls, &end.completions),
            (&BTreeSet::new(), &BTreeSet::new()),
            "seed {seed}"
        );
        assert_eq!(end.stack.free_channels(), end.stack.config().channels, "seed {seed}");
        assert!(end.stack.is_up() && end.answered > 0, "seed {seed}");
    }
    line
}

/// `DSS1_SEEDS` asks for a longer run.
fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("DSS1_SEEDS")
        .map_or(12, |count| count.parse().expect("DSS1_SEEDS is a number"))
}

#[test]
fn loss_and_duplication_leave_nothing_behind() {
    for seed in seeds() {
        let line = simulate(seed, Faults { lost: 10, repeated: 5, ..Faults::default() });
        assert!(line.ends[0].stack.counters().retransmissions > 0);
    }
}

#[test]
fn outages_and_damage_leave_nothing_behind() {
    for seed in seeds() {
        simulate(seed, Faults { lost: 5, repeated: 5, damaged: 8, outages: true });
    }
}
