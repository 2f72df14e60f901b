//! A call in real time: the sound card and the keyboard are the telephone, and the radio repeats
//! what it has heard.

use anyhow::Result;
use dsp::dtmf::{Digit, Generator};
use tetra::isdncc::TxPriority;
use tetra::{Identity, Number};
use tokio::signal::unix::SignalKind;

use super::recorded::is_audible;
use super::{Director, PhoneAction, PhoneState, Who, World, caller};
use crate::io::audio::{Card, Pace, Ways};
use crate::io::terminal::{Key, Keyboard};
use crate::swmi::builtin::{Action, CallView, FRAME, FloorView, Frame, RadioCallState, STEP};

const STEPS_PER_SECOND: usize = (1000 / STEP.as_millis()) as usize;

pub struct LiveCall {
    number: Number,
    card: Card,
    problem: Option<String>,
    keyboard: Keyboard,
    keypad: Generator,
    /// What the keypad made in the last step, which a telephone lets its user hear.
    sidetone: Frame,
    was_in_call: bool,
    echo_radio: EchoRadio,
    pace: Pace,
}

impl LiveCall {
    pub fn open(number: Number, device: &str) -> Result<Self> {
        let card = Card::open(device, Ways::Duplex)?;
        Ok(Self {
            number,
            card,
            problem: None,
            // Signals are caught first, so that none can leave the terminal changed.
            pace: Pace::new(STEP, &[SignalKind::hangup()])?,
            keyboard: Keyboard::open()?,
            keypad: Generator::new(),
            sidetone: [0; FRAME],
            was_in_call: false,
            echo_radio: EchoRadio::default(),
        })
    }

    fn dial(&mut self, world: &mut World) -> Result<()> {
        self.keypad.clear();
        world.remark(Some(Who::Phone(caller())), format!("dials {}", self.number));
        world.phone_acts(&caller(), PhoneAction::dial(self.number.clone()))
    }

    /// Tells whether the user wants to go on.
    fn read_keys(&mut self, world: &mut World) -> Result<bool> {
        while let Some(key) = self.keyboard.pressed() {
            match key {
                Key::Char('q') | Key::Escape | Key::Quit => return Ok(false),
                Key::Char('x') => hang_up(world)?,
                Key::Enter if !is_in_call(world) => self.dial(world)?,
                // Keys beyond what the keypad queues are dropped, as on a telephone.
                Key::Char(key @ ('0'..='9' | '*' | '#')) => {
                    _ = Digit::from_char(key).map(|digit| self.keypad.push(digit));
                }
                _ => {}
            }
        }
        Ok(true)
    }

    fn exchange_audio(&mut self, world: &mut World) {
        let me = Who::Phone(caller());
        let heard = world.sounds().get(&me).map_or([0; FRAME], |sounds| sounds.hears);
        let played: Frame =
            std::array::from_fn(|at| heard[at].saturating_add(self.sidetone[at] / 4));
        self.card.write(&played);

        let mut spoken = [0; FRAME];
        self.card.read(&mut spoken);
        let is_keying = !self.keypad.is_idle();
        self.keypad.fill(&mut self.sidetone);
        world.say(&me, if is_keying { &self.sidetone[..] } else { &spoken[..] });
    }

    fn report_changes(&mut self, world: &mut World) {
        let problem = self.card.problem();
        if problem != self.problem {
            world.remark(None, problem.as_deref().unwrap_or("the sound card is back"));
            self.problem = problem;
        }
        let in_call = is_in_call(world);
        if std::mem::replace(&mut self.was_in_call, in_call) && !in_call {
            world.remark(None, "Enter calls again, and q ends");
        }
    }
}

impl Director for LiveCall {
    fn direct(&mut self, world: &mut World) -> Result<bool> {
        if world.now_ms() == 0 {
            self.was_in_call = true;
            self.dial(world)?;
        }
        if !(self.pace.wait() && self.read_keys(world)?) {
            hang_up(world)?;
            return Ok(false);
        }
        self.exchange_audio(world);
        self.echo_radio.direct(world);
        self.report_changes(world);
        Ok(true)
    }

    fn verdict(&self) -> Result<()> {
        Ok(())
    }
}

fn is_in_call(world: &mut World) -> bool {
    world.exchange.phone(&caller()).state() != PhoneState::Idle
}

fn hang_up(world: &mut World) -> Result<()> {
    if is_in_call(world) {
        world.remark(Some(Who::Phone(caller())), "hangs up");
        world.phone_acts(&caller(), PhoneAction::HangUp)?;
    }
    Ok(())
}

/// A radio user who answers, listens until the caller has ended, and says it all back.
#[derive(Default)]
struct EchoRadio {
    /// From the first sound on.
    heard: Vec<Frame>,
    quiet_steps: usize,
    /// The frames left to send, last first, while the talk key is down.
    reply: Vec<Frame>,
    ringing_steps: usize,
}

impl EchoRadio {
    const MAX_STEPS: usize = 30 * STEPS_PER_SECOND;
    const ANSWER_STEPS: usize = 2 * STEPS_PER_SECOND;
    /// The silence that ends the caller's turn.
    const PAUSE_STEPS: usize = STEPS_PER_SECOND;
    /// The silence added at each end of the reply.
    const MARGIN_STEPS: usize = STEPS_PER_SECOND / 4;

    fn direct(&mut self, world: &mut World) {
        let Some((radio, call)) = first_call(world) else { return *self = Self::default() };
        // What the radio refuses, it need not do: a duplex call has no use for the talk key.
        if call.state == RadioCallState::Ringing {
            self.ringing_steps += 1;
            if self.ringing_steps == Self::ANSWER_STEPS {
                _ = world.radio_acts(radio, Action::Answer(None));
            }
        } else if let Some(frame) = self.reply.pop() {
            world.say(&Who::Radio(radio), &frame[..]);
            if self.reply.is_empty() {
                _ = world.radio_acts(radio, Action::Release);
            }
        } else if self.listen(world, radio) && !matches!(call.floor, Some(FloorView::Other(_))) {
            world.remark(Some(Who::Radio(radio)), "repeats what it has heard");
            _ = world.radio_acts(radio, Action::Push(TxPriority::Normal));
            let end = self.heard.iter().rposition(is_audible).map_or(0, |last| last + 1);
            self.heard.resize(end + Self::MARGIN_STEPS, [0; FRAME]);
            let lead = [[0; FRAME]; Self::MARGIN_STEPS];
            self.reply = self.heard.drain(..).rev().chain(lead).collect();
        }
    }

    /// Tells whether the radio has received sound, and then a pause.
    fn listen(&mut self, world: &World, radio: Identity) -> bool {
        let frame =
            world.sounds().get(&Who::Radio(radio)).map_or([0; FRAME], |sounds| sounds.hears);
        self.quiet_steps = if is_audible(&frame) { 0 } else { self.quiet_steps + 1 };
        if (self.quiet_steps == 0 || !self.heard.is_empty()) && self.heard.len() < Self::MAX_STEPS {
            self.heard.push(frame);
        }
        !self.heard.is_empty() && self.quiet_steps >= Self::PAUSE_STEPS
    }
}

fn first_call(world: &World) -> Option<(Identity, CallView)> {
    let mut views = world.core.active_radios().filter_map(|radio| world.core.view(radio));
    views.find_map(|view| Some((view.radio, view.calls.into_iter().next()?)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::values::Millis;
    use crate::io::audio;

    #[test]
    fn the_radio_repeats_the_caller_after_a_pause() {
        let mut config = crate::config::Config::demo();
        config.floor.vad_release_ms = Millis(1000);
        let (mut world, mut echo_radio) = (World::new(config).unwrap(), EchoRadio::default());
        let (me, radio) = (Who::Phone(caller()), Who::Radio("1105".parse().unwrap()));
        world.phone_acts(&caller(), PhoneAction::dial("30555105".parse().unwrap())).unwrap();
        world.say(&me, &[0; 24_000][..]);
        world.say(&me, &audio::REPLY.samples()[..]);
        let (mut heard, mut said) = (Vec::new(), Vec::new());
        for step in 0..20 * STEPS_PER_SECOND {
            echo_radio.direct(&mut world);
            world.step().unwrap();
            let Some(sounds) = world.sounds().get(&radio) else { continue };
            heard.extend(is_audible(&sounds.hears).then_some((step, sounds.hears)));
            said.extend(is_audible(&sounds.says).then_some((step, sounds.says)));
        }
        assert!(heard.len() > 2 * STEPS_PER_SECOND, "{}", heard.len());
        assert!(heard.iter().map(|(_, frame)| frame).eq(said.iter().map(|(_, frame)| frame)));
        assert!(said[0].0 > heard[heard.len() - 1].0);
    }
}
