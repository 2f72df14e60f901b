//! Owners that give random commands, on a line that loses, repeats, delays and damages frames.

use std::collections::BTreeSet;
use std::time::Duration;

use tetra_isdn_dss1::q931::*;
use tetra_isdn_dss1::rose::CompletionKind;
use tetra_isdn_dss1::{
    Access, CallId, CompletionEvent, CompletionId, Event, Setup, Signalling, Stack,
};

use crate::pair::{Faults, Pair, Random};
use crate::script::NONE;

const DELAY_ONLY: Faults = Faults { lost: 0, repeated: 0, damaged: 0, max_delay_ms: 60 };

#[derive(Default)]
struct Owner {
    calls: BTreeSet<CallId>,
    completions: BTreeSet<CompletionId>,
    answered: usize,
}

impl Owner {
    /// Checks that nothing comes for a call or a request before its first event or after its last.
    fn check(&mut self, event: &Event) {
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
    fn act(&mut self, pair: &mut Pair, end: usize, outages: bool) {
        let (now, stack, random) = (pair.now, &mut pair.ends[end].stack, &mut pair.random);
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

fn run(pair: &mut Pair, owners: &mut [Owner], millis: u64, faults: Faults) {
    pair.faults = faults;
    pair.run_for(Duration::from_millis(millis));
    for (end, owner) in pair.ends.iter_mut().zip(owners) {
        end.events.drain(..).for_each(|event| owner.check(&event));
    }
}

fn access(seed: u64) -> Access {
    if seed.is_multiple_of(2) { Access::Primary } else { Access::BasicPointToPoint }
}

/// Returns the line after all owners have hung up and every timer has expired. With `outages` the line is
/// also cut now and then, and channels are restarted.
fn simulate(access: Access, seed: u64, faults: Faults, outages: bool) -> Pair {
    let mut pair = Pair::with(access, seed, |config| {
        (config.channels, config.coincident) = ((1..=6).collect(), seed.is_multiple_of(3));
        (config.timers.t_ccbs, config.timers.register_guard) =
            (Duration::from_secs(200), Duration::from_secs(300));
        config.clear_stale_calls = seed % 4 < 2;
        config.coincident |= access == Access::BasicBus;
        if seed % 5 == 4 && access != Access::BasicBus {
            (config.signalling, config.logical_channels) = (Signalling::Qsig, true);
        }
    });
    if access == Access::BasicBus {
        (0..2).for_each(|_| pair.add_terminal());
    }
    let mut owners: Vec<_> = pair.ends.iter().map(|_| Owner::default()).collect();
    for _ in 0..1500 {
        let end = pair.random.below(owners.len());
        owners[end].act(&mut pair, end, outages);
        run(&mut pair, &mut owners, 100, faults);
        if outages && pair.random.below(300) == 0 {
            if pair.random.percent(50) {
                pair.ends[end].stack.layer1_down(pair.now);
            }
            let millis = pair.random.below(20_000) as u64;
            run(&mut pair, &mut owners, millis, Faults { lost: 100, ..faults });
            pair.ends[end].stack.layer1_up(pair.now);
        }
    }
    run(&mut pair, &mut owners, 10_000, DELAY_ONLY);
    for (end, owner) in pair.ends.iter_mut().zip(&owners) {
        owner.calls.iter().for_each(|&call| _ = end.stack.release(pair.now, call, NONE));
    }
    run(&mut pair, &mut owners, 900_000, DELAY_ONLY);
    for (end, owner) in pair.ends.iter().zip(&owners) {
        assert_eq!(
            (&owner.calls, &owner.completions),
            (&BTreeSet::new(), &BTreeSet::new()),
            "seed {seed}"
        );
        assert_eq!(end.stack.free_channels(), end.stack.config().channels, "seed {seed}");
        assert!(end.stack.is_up(), "seed {seed}");
    }
    // On two channels, one end may by chance have none of its calls answered.
    assert!(owners.iter().any(|owner| owner.answered > 0), "seed {seed}");
    pair
}

/// `DSS1_SEEDS` asks for a longer run.
fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("DSS1_SEEDS")
        .map_or(12, |count| count.parse().expect("DSS1_SEEDS is a number"))
}

#[test]
fn loss_and_duplication_leave_nothing_behind() {
    for seed in seeds() {
        let pair =
            simulate(access(seed), seed, Faults { lost: 10, repeated: 5, ..DELAY_ONLY }, false);
        assert!(pair.ends[0].stack.counters().retransmissions > 0);
    }
}

#[test]
fn outages_and_damage_leave_nothing_behind() {
    for seed in seeds() {
        simulate(
            access(seed),
            seed,
            Faults { lost: 5, repeated: 5, damaged: 8, ..DELAY_ONLY },
            true,
        );
    }
}

#[test]
fn a_bus_with_three_terminals_is_left_with_nothing() {
    for seed in seeds() {
        let faults = Faults { lost: 5, repeated: 5, damaged: seed as usize % 2 * 8, ..DELAY_ONLY };
        simulate(Access::BasicBus, seed, faults, seed % 3 > 0);
    }
}

#[test]
fn after_a_new_start_on_a_lossy_line_the_network_has_only_the_new_call() {
    for seed in seeds() {
        let mut pair = Pair::new(access(seed), false);
        let (now, setup) = (pair.now, Setup::new(Number::new("4711")));
        let answer_all = |pair: &mut Pair| {
            while let Some(event) = pair.ends[1].events.pop_front() {
                if let Event::Incoming { call, .. } = event {
                    pair.ends[1].stack.connect(pair.now, call, NONE).unwrap();
                }
            }
        };
        while pair.stack(0).setup(now, setup.clone()).is_ok() {}
        pair.run();
        answer_all(&mut pair);
        pair.run();
        assert!(pair.stack(1).free_channels().is_empty());

        let mut config = pair.stack(0).config().clone();
        config.clear_stale_calls = true;
        *pair.stack(0) = Stack::new(config);
        pair.stack(0).layer1_up(now);
        (pair.faults, pair.random) = (Faults { lost: 5, ..DELAY_ONLY }, Random(seed));
        while !pair.stack(0).is_up() {
            pair.run_for(Duration::from_millis(1));
        }
        let call = pair.ends[0].stack.setup(pair.now, setup).unwrap();
        for _ in 0..100 {
            pair.run_for(Duration::from_millis(100));
            answer_all(&mut pair);
        }
        let ours = pair.stack(0).call(call).map(|call| call.state);
        assert_eq!(
            (ours, pair.stack(1).calls().count()),
            (Some(CallState::ACTIVE), 1),
            "seed {seed}"
        );
    }
}
