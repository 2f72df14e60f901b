//! Both ends of a simulated line, which is perfect unless it is given faults.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use tetra_isdn_dss1::{Access, Config, Event, Output, Side, Stack};

pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % bound
    }

    pub fn percent(&mut self, chance: usize) -> bool {
        self.below(100) < chance
    }

    pub fn pick<T: Copy>(&mut self, set: &BTreeSet<T>) -> Option<T> {
        set.iter().nth(self.below(set.len().max(1))).copied()
    }
}

/// What the line does to frames. All but the delay are percentages.
#[derive(Clone, Copy, Default)]
pub struct Faults {
    pub lost: usize,
    pub repeated: usize,
    pub damaged: usize,
    pub max_delay_ms: usize,
}

pub struct End {
    pub stack: Stack,
    pub events: VecDeque<Event>,
    /// The frames on their way to this end, each with its time of arrival.
    inbox: VecDeque<(Instant, Vec<u8>)>,
}

impl End {
    fn new(config: Config, now: Instant) -> Self {
        let mut stack = Stack::new(config);
        stack.layer1_up(now);
        Self { stack, events: VecDeque::new(), inbox: VecDeque::new() }
    }
}

pub struct Pair {
    /// The user side and the network side, and then any further terminals of a bus.
    pub ends: Vec<End>,
    pub now: Instant,
    /// Every frame, with its sender.
    pub trace: Vec<(Side, Vec<u8>)>,
    pub faults: Faults,
    pub random: Random,
}

impl Pair {
    /// The link is up.
    pub fn new(access: Access, coincident: bool) -> Self {
        let mut pair = Self::with(access, 0, |config| config.coincident = coincident);
        pair.run();
        pair
    }

    /// Layer 1 is up, and no frame has been sent yet.
    pub fn with(access: Access, seed: u64, configure: impl Fn(&mut Config)) -> Self {
        let now = Instant::now();
        let ends = [Side::User, Side::Network].map(|side| {
            let mut config = Config::new(access, side);
            configure(&mut config);
            End::new(config, now)
        });
        Self {
            ends: ends.into(),
            now,
            trace: Vec::new(),
            faults: Faults::default(),
            random: Random(seed),
        }
    }

    pub fn add_terminal(&mut self) {
        let mut config = self.ends[0].stack.config().clone();
        config.seed += self.ends.len() as u64;
        self.ends.push(End::new(config, self.now));
    }

    pub fn stack(&mut self, end: usize) -> &mut Stack {
        &mut self.ends[end].stack
    }

    /// Does all that is due now.
    pub fn run(&mut self) {
        self.run_for(Duration::ZERO);
    }

    pub fn wait(&mut self, seconds: u64) {
        self.run_for(Duration::from_secs(seconds));
    }

    pub fn run_for(&mut self, duration: Duration) {
        let until = self.now + duration;
        loop {
            (0..self.ends.len()).for_each(|end| self.poll(end));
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

    fn poll(&mut self, end: usize) {
        while let Some(output) = self.ends[end].stack.poll_output() {
            match output {
                Output::Event(event) => self.ends[end].events.push_back(event),
                Output::Frame(frame) => self.transmit(end, frame),
            }
        }
        let stack = &self.ends[end].stack;
        assert_eq!(
            stack.calls().filter_map(|call| call.channel).count(),
            stack.busy_channels().len(),
            "a channel is shared"
        );
    }

    fn transmit(&mut self, from: usize, frame: Vec<u8>) {
        let side = self.ends[from].stack.config().side;
        for to in 0..self.ends.len() {
            if self.ends[to].stack.config().side != side {
                self.deliver(to, frame.clone());
            }
        }
        self.trace.push((side, frame));
    }

    fn deliver(&mut self, to: usize, mut frame: Vec<u8>) {
        let Self { faults, random, .. } = self;
        if random.percent(faults.lost) {
            return;
        }
        if random.percent(faults.damaged) {
            let place = random.below(frame.len());
            frame[place] ^= 1 << random.below(8);
        }
        let due = self.now + Duration::from_millis(random.below(faults.max_delay_ms + 1) as u64);
        let copies = 1 + usize::from(random.percent(faults.repeated));
        self.ends[to].inbox.extend(std::iter::repeat_n((due, frame), copies));
    }

    /// Takes the first of an end's events for which `pick` gives a value.
    pub fn find<T>(&mut self, end: usize, pick: impl Fn(&Event) -> Option<T>) -> Option<T> {
        self.run();
        let events = &mut self.ends[end].events;
        let place = events.iter().position(|event| pick(event).is_some())?;
        pick(&events.remove(place)?)
    }
}

/// Takes the first event that matches a pattern, and gives a value from it.
macro_rules! find {
    ($pair:expr, $end:expr, $pattern:pat $(if $guard:expr)? => $value:expr) => {
        $pair
            .find($end, |event| match event.clone() {
                $pattern $(if $guard)? => Some($value),
                _ => None,
            })
            .expect(stringify!($pattern))
    };
    ($pair:expr, $end:expr, $pattern:pat $(if $guard:expr)?) => {
        find!($pair, $end, $pattern $(if $guard)? => ())
    };
}
pub(crate) use find;
