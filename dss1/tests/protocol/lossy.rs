//! Owners that give random commands, on a line that loses, repeats, delays and damages frames.

use std::collections::BTreeSet;
use std::time::Duration;

use tetra_isdn_dss1::q931::*;
use tetra_isdn_dss1::rose::CompletionKind;
use tetra_isdn_dss1::{
    Access, CallId, CompletionEvent, CompletionId, Event, Setup, Side, Signalling, Stack,
};

use crate::pair::{Faults, Pair, Random};
use crate::script::NONE;

const DELAY_ONLY: Faults = Faults { lost: 0, repeated: 0, damaged: 0, max_delay_ms: 60 };

#[derive(Default)]
struct Owner {
    calls: BTreeSet<CallId>,
    completions: BTreeSet<CompletionId>,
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

/// The calls that are active on one side: each with its reference as the user side sends it, and its channel.
fn active_calls(pair: &Pair, side: Side) -> BTreeSet<(u16, bool, Option<u8>)> {
    let stacks = pair.ends.iter().map(|end| &end.stack).filter(|it| it.config().side == side);
    let active = stacks.flat_map(Stack::calls).filter(|call| call.state == CallState::ACTIVE);
    let is_reversed = side == Side::Network;
    active.map(|it| (it.call_ref.value, it.call_ref.flag != is_reversed, it.channel)).collect()
}

/// Runs for 100 ms. The first two ends answer each call, and complete each clearing.
fn serve(pair: &mut Pair) {
    pair.run_for(Duration::from_millis(100));
    for end in &mut pair.ends[..2] {
        for event in std::mem::take(&mut end.events) {
            match event {
                Event::Incoming { call, .. } => _ = end.stack.connect(pair.now, call, NONE),
                Event::Disconnected { call, .. } => _ = end.stack.release(pair.now, call, NONE),
                _ => {}
            }
        }
    }
}

/// One end calls on every channel at once, and hangs up after 15 s. Gives the number of calls that were then
/// active at both ends, on the same channel.
fn call_on_every_channel(pair: &mut Pair, end: usize) -> usize {
    let (now, setup) = (pair.now, Setup::new(Number::new("4711")));
    let calls: Vec<_> =
        std::iter::from_fn(|| pair.stack(end).setup(now, setup.clone()).ok()).collect();
    (0..150).for_each(|_| serve(pair));
    let connected = (&active_calls(pair, Side::User) & &active_calls(pair, Side::Network)).len();
    calls.iter().for_each(|&call| _ = pair.ends[end].stack.release(pair.now, call, NONE));
    (0..150).for_each(|_| serve(pair));
    connected
}

fn access(seed: u64) -> Access {
    if seed.is_multiple_of(2) { Access::Primary } else { Access::BasicPointToPoint }
}

/// Checks that the two sides agree on their calls whenever the faults pause, that nothing is left when all
/// owners have hung up, and that every channel then works. With `outages` the line is also cut now and then,
/// and channels are restarted.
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
    for step in 1..=1500 {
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
        if step % 100 == 0 {
            run(&mut pair, &mut owners, 20_000, DELAY_ONLY);
            // Nothing here detects a damaged frame, so it can change a channel or a reference.
            let [user, network] = [Side::User, Side::Network].map(|it| active_calls(&pair, it));
            assert!(faults.damaged > 0 || user == network, "seed {seed}: {user:?}, {network:?}");
        }
    }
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
    for end in 0..2 {
        let channels = pair.stack(end).config().channels.len();
        assert_eq!(call_on_every_channel(&mut pair, end), channels, "seed {seed}");
    }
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
fn loss_and_duplication_cost_less_than_one_call_in_a_hundred() {
    let (mut made, mut connected) = (0, 0);
    for seed in seeds() {
        let mut pair = Pair::with(access(seed), seed, |config| config.channels = (1..=6).collect());
        pair.run();
        pair.faults = Faults { lost: 5, repeated: 5, ..DELAY_ONLY };
        for round in 0..30 {
            made += pair.stack(0).config().channels.len();
            connected += call_on_every_channel(&mut pair, round % 2);
        }
    }
    // A long run of lost frames may still cost a call.
    assert!(100 * connected > 99 * made, "{connected} of {made} calls");
}

#[test]
fn outages_and_damage_leave_nothing_behind() {
    for seed in seeds() {
        for damaged in [0, 8] {
            let faults = Faults { lost: 5, repeated: 5, damaged, ..DELAY_ONLY };
            simulate(access(seed), seed, faults, true);
        }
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
        while pair.stack(0).setup(now, setup.clone()).is_ok() {}
        (0..2).for_each(|_| serve(&mut pair));
        assert!(pair.stack(1).free_channels().is_empty());

        let mut config = pair.stack(0).config().clone();
        config.clear_stale_calls = true;
        *pair.stack(0) = Stack::new(config);
        pair.ends[0].stack.layer1_up(pair.now);
        (pair.faults, pair.random) = (Faults { lost: 5, ..DELAY_ONLY }, Random(seed));
        while !pair.stack(0).is_up() {
            pair.run_for(Duration::from_millis(1));
        }
        let call = pair.ends[0].stack.setup(pair.now, setup).unwrap();
        (0..100).for_each(|_| serve(&mut pair));
        let ours = pair.stack(0).call(call).map(|call| call.state);
        assert_eq!(
            (ours, pair.stack(1).calls().count()),
            (Some(CallState::ACTIVE), 1),
            "seed {seed}"
        );
    }
}
