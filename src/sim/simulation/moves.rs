//! What the telephones, the radios, the operator and bad luck do.

use dsp::dtmf::Digit;
use dss1::q931::ChannelSet;
use tetra::isdncc::{Mode, TxPriority};
use tetra::{Identity, Number, Ssi};

use super::checker::SECRET;
use super::{CORES, FIRST_ISDN, LINES, Simulation};
use crate::ports::media::LegEvent;
use crate::sim::{PhoneAction, PhoneState};
use crate::swmi::builtin::{Action, Dial, OtherCall, SwmiAction, Target};

const RADIOS: u64 = 8;
/// The radios, the two groups, one that does not exist, and the Brew core's group and radios.
const IDENTITIES: u64 = 15;
const PHONES: u64 = 12;

impl Simulation {
    pub(super) fn make_move(&mut self) {
        match self.random.below(100) {
            0..10 => self.phone_dials(),
            10..30 => self.phone_acts(),
            30..56 => self.phone_sounds(),
            56..62 => self.radio_dials(),
            62..94 => self.radio_acts(),
            94..96 => self.probe_from_core(),
            96..97 => self.network_acts(),
            97..98 => self.fault(),
            _ => self.repair_faults(),
        }
        self.settle();
        self.station_acts();
        self.settle();
    }

    /// Before each move on lossy lines. Radios call more, and telephones answer at once.
    pub(super) fn add_lossy_traffic(&mut self) {
        let line = self.line();
        self.loss[line] = self.random.pick(&[20, 40, 60]).unwrap();
        self.carrier.faults = self.loss[line] / 2;
        match self.random.below(100) {
            0 => self.reset_link(line),
            1..10 => self.radio_dials(),
            10 => self.restart_channel(line),
            _ => {
                let line = self.line_or_trunk();
                self.all_phones_act(line, &PhoneAction::Answer);
            }
        }
        self.settle();
    }

    /// The exchange alone loses the line for an instant, and so resets the link.
    fn reset_link(&mut self, line: usize) {
        self.exchanges[line].stack.layer1_down(self.now);
        self.exchanges[line].stack.layer1_up(self.now);
    }

    /// From either end.
    fn restart_channel(&mut self, line: usize) {
        let channel = 1 + self.random.below(6) as u8;
        match self.random.below(2) {
            0 => _ = self.exchanges[line].stack.restart(self.now, ChannelSet::only(channel)),
            _ => {
                _ = self.gateway.restart(
                    self.now,
                    &self.config.lines[FIRST_ISDN + line].name,
                    Some(channel),
                )
            }
        }
    }

    pub(super) fn hang_up_all(&mut self) {
        (0..=LINES).for_each(|line| self.all_phones_act(line, &PhoneAction::HangUp));
        self.settle();
        for core in self.cores.iter_mut().flatten() {
            for radio in 0..RADIOS {
                for action in [Action::Return, Action::Reject(None), Action::HangUp(None)] {
                    _ = core.act(self.now, identity(radio), action);
                }
            }
        }
        self.settle();
    }

    fn line(&mut self) -> usize {
        self.random.below(LINES as u64) as usize
    }

    fn line_or_trunk(&mut self) -> usize {
        self.random.below(LINES as u64 + 1) as usize
    }

    fn busy_phones(&self, line: usize) -> Vec<(Number, PhoneState)> {
        let Some(exchange) = self.exchanges.get(line) else {
            return self
                .carrier
                .calls
                .iter()
                .map(|(phone, it)| (phone.clone(), it.state))
                .collect();
        };
        let phones = exchange.phones.iter().map(|(number, phone)| (number.clone(), phone.state()));
        phones.filter(|&(_, state)| state != PhoneState::Idle).collect()
    }

    fn phone_does(&mut self, line: usize, number: &Number, action: PhoneAction) {
        match self.exchanges.get_mut(line) {
            Some(exchange) => _ = exchange.act(self.now, number, action),
            None => self.carrier.act(self.now, number, action),
        }
    }

    fn all_phones_act(&mut self, line: usize, action: &PhoneAction) {
        for (number, _) in self.busy_phones(line) {
            self.phone_does(line, &number, action.clone());
        }
    }

    fn core(&mut self) -> usize {
        self.random.below(CORES as u64) as usize
    }

    fn phone_dials(&mut self) {
        let restricted = self.random.below(4) == 0;
        let caller = number(if restricted { SECRET } else { "4055500" }, self.random.below(PHONES));
        let called = self.random.below(IDENTITIES);
        let (number, subaddress) = match self.random.below(4) {
            0 => (number("305550", 0), None),
            1 => (number("305550", 0), Some(identity(called).to_string())),
            _ => (number("305551", called), None),
        };
        let line = self.line_or_trunk();
        self.phone_does(line, &caller, PhoneAction::Dial { number, subaddress, restricted });
    }

    fn phone_acts(&mut self) {
        let line = self.line_or_trunk();
        let busy = self.busy_phones(line);
        let Some((number, state)) = self.random.pick(&busy) else { return };
        let action = match (state, self.random.below(10)) {
            (PhoneState::Ringing, 0) => PhoneAction::Reject,
            (PhoneState::Ringing, _) => PhoneAction::Answer,
            (_, 0..4) => PhoneAction::HangUp,
            (_, 4) => PhoneAction::Hold,
            (_, 5..7) => PhoneAction::Retrieve,
            (_, 7..9) => PhoneAction::Signal("*759".into()),
            _ => PhoneAction::Signal("#759".into()),
        };
        self.phone_does(line, &number, action);
    }

    fn phone_sounds(&mut self) {
        let legs: Vec<_> = self.gateway.media().legs.keys().copied().collect();
        let Some(leg) = self.random.pick(&legs) else { return };
        let keys = match self.random.below(12) {
            0..3 => return self.gateway.handle_leg(self.now, leg, LegEvent::SpeechStart),
            3..6 => return self.gateway.handle_leg(self.now, leg, LegEvent::SpeechEnd),
            // A sound made while dialling might reach the call that is about to be made.
            6 if self.gateway.media().legs[&leg].stream.is_none() => return,
            6 => return self.probe_from_phone(leg),
            7..9 => format!("{}#", identity(self.random.below(IDENTITIES))),
            _ => self
                .random
                .pick(&["*759", "*752", "*751", "*750", "#759", "#759", "*7"])
                .unwrap()
                .to_owned(),
        };
        for digit in keys.chars().filter_map(Digit::from_char) {
            self.gateway.handle_leg(self.now, leg, LegEvent::Digit(digit));
        }
    }

    fn radio_dials(&mut self) {
        let to = match self.random.below(3) {
            0 => Target::Identity(identity(
                self.random.below(IDENTITIES).max(self.random.below(IDENTITIES)),
            )),
            _ => Target::Phone(number("4055500", self.random.below(PHONES))),
        };
        let mode = self.random.pick(&[Mode::Simplex, Mode::Simplex, Mode::Duplex]);
        let priority = self.random.pick(&[0, 0, 0, 5, 15]).unwrap();
        let radio = identity(self.random.below(RADIOS));
        self.act(radio, Action::Dial(Dial { mode, priority, ..to.into() }));
    }

    fn radio_acts(&mut self) {
        let keeps_calls = self.random.below(3) > 0;
        let action = match self.random.below(32) {
            0..5 => Action::Push(TxPriority::Normal),
            5 => Action::Push(TxPriority::Emergency),
            6..13 => Action::Release,
            13..15 => Action::Answer(None),
            15 => Action::Reject(None),
            16 => Action::TakeWaiting(
                None,
                if keeps_calls { OtherCall::Hold } else { OtherCall::Clear },
            ),
            17..19 => Action::Hold,
            19..22 => Action::Retrieve(None),
            22..27 => Action::HangUp(None),
            27 => match self.random.below(6) {
                0 => Action::Digits("1#".into()),
                1 => Action::CancelCompletion,
                2..4 => Action::AskCompletion,
                _ => Action::Recall,
            },
            28 if self.random.below(2) == 0 => Action::Roam { keeps_calls },
            28 => Action::Migrate { keeps_calls },
            29 if !keeps_calls => Action::Vanish,
            _ => Action::Return,
        };
        let radio = identity(self.random.below(RADIOS));
        self.act(radio, action);
    }

    fn act(&mut self, radio: Identity, action: Action) {
        let core = self.core();
        _ = self.cores[core].as_mut().map(|core| core.act(self.now, radio, action));
    }

    fn station_acts(&mut self) {
        match self.random.below(400) {
            0 => self.stations.disconnect(self.now, self.random.below(2)),
            1..40 => {
                let phone = number("4055500", self.random.below(PHONES));
                self.stations.act(phone.as_str(), |limit| self.random.below(limit));
            }
            _ => {}
        }
    }

    fn network_acts(&mut self) {
        use SwmiAction::{Clear, Continue, Permit, Withdraw};
        let action = self
            .random
            .pick(&[Withdraw, Continue, Continue, Permit(false), Permit(true), Clear])
            .unwrap();
        let of = identity(self.random.below(IDENTITIES));
        let core = self.core();
        _ = self.cores[core].as_mut().map(|core| core.control(self.now, of, action));
    }

    fn fault(&mut self) {
        let (line, core, now) = (self.line(), self.core(), self.now);
        match self.random.below(16) {
            0..4 => self.loss[line] = self.random.pick(&[5, 20, 50, 100]).unwrap(),
            4 => self.plug(line, false),
            5 => self.set_core(core, false),
            6..8 => self.restart_channel(line),
            8 => _ = self.exchanges[line].stack.restart(now, ChannelSet::PRIMARY),
            9 => self.reset_link(line),
            10..13 => self.carrier.faults = self.random.pick(&[5, 20, 50, 100]).unwrap(),
            13 => self.carrier.restart(now),
            _ => {
                let calls = self.gateway.snapshot(now).calls;
                let shown =
                    |call: &crate::gateway::CallView| call.number.as_ref().map(ToString::to_string);
                assert!(
                    !calls.iter().filter_map(shown).any(|number| number.starts_with(SECRET)),
                    "a restricted number leaks"
                );
                if let Some(call) = self.random.pick(&calls) {
                    self.gateway.clear_call(now, call.call.as_str(), call.core.as_deref()).unwrap();
                }
            }
        }
    }
}

fn identity(index: u64) -> Identity {
    Ssi::new(1100 + index as u32).unwrap().into()
}

fn number(prefix: &str, index: u64) -> Number {
    format!("{prefix}{index:02}").parse().unwrap()
}
