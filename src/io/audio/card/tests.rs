//! A simulated card, in virtual time.

use std::f64::consts::TAU;

use super::stream::{Capture, Playback};
use super::*;

const HZ: f64 = 400.0;
const PEAK: f64 = 10_000.0;

fn tone(n: usize) -> i16 {
    (PEAK * (TAU * HZ * n as f64 / 8000.0).sin()) as i16
}

/// A card with a cable from its output to its input, and a user who sends a tone through it.
struct Loop {
    rate: u32,
    ppm: f64,
    period: usize,
    block: usize,
    seconds: usize,
    /// When the user stops, and for how many seconds, before catching up.
    stall: (f64, f64),
}

impl Loop {
    /// What the user hears, and the count of breaks.
    fn run(&self) -> (Vec<i16>, u64) {
        let ((mut to_play, mut to_card), (mut from_card, mut captured)) =
            (ring::new(), ring::new());
        let (mut playback, mut capture) = (Playback::new(self.rate), Capture::new(self.rate));
        let mut cable = vec![0.0; self.period];
        let period_s = self.period as f64 / (f64::from(self.rate) * (1.0 + self.ppm * 1e-6));
        let (mut heard, mut card_time) = (vec![0; self.seconds * 8000], 0.0);
        for (index, block) in heard.chunks_mut(self.block).enumerate() {
            let sent = index * self.block;
            // The user's thread wakes up to 4 ms late.
            let mut now = sent as f64 / 8000.0 + (index * 7 % 5) as f64 / 1000.0;
            if now > self.stall.0 {
                now = now.max(self.stall.0 + self.stall.1);
            }
            while card_time < now {
                playback.process(&mut cable, &mut to_card);
                capture.process(cable.iter().copied(), &mut from_card);
                card_time += period_s;
            }
            to_play.put((sent..sent + block.len()).map(tone));
            captured.take(block);
        }
        (heard, to_play.breaks() + captured.breaks())
    }
}

/// The worst departure from a steady tone: any three samples of one obey this recurrence.
fn worst_click(heard: &[i16]) -> f64 {
    let factor = 2.0 * (TAU * HZ / 8000.0).cos();
    let error = |s: &[i16]| (f64::from(s[0]) - factor * f64::from(s[1]) + f64::from(s[2])).abs();
    heard.windows(3).map(error).fold(0.0, f64::max)
}

fn assert_pure(heard: &[i16]) {
    // One lost sample would make this 3000.
    assert!(worst_click(heard) < 30.0, "a click of {}", worst_click(heard));
    let peak = f64::from(*heard[heard.len() - 800..].iter().max().unwrap());
    assert!((peak / PEAK - 1.0).abs() < 0.02, "the tone's peak is {peak}");
}

/// In 200 s the clocks part by 40 ms, which is more than a ring holds in reserve.
fn follows(ppm: f64) {
    let card = Loop { rate: 8000, ppm, period: 80, block: 160, seconds: 200, stall: (0.0, 0.0) };
    let (heard, breaks) = card.run();
    assert_eq!(breaks, 0);
    assert_pure(&heard[2000..]);
}

#[test]
fn a_fast_card_is_followed_without_a_click() {
    follows(200.0);
}

#[test]
fn a_slow_card_is_followed_without_a_click() {
    follows(-200.0);
}

#[test]
fn any_rate_and_period_carry_the_tone() {
    for (rate, period, block) in
        [(48_000, 480, 40), (44_100, 1024, 160), (11_025, 77, 1), (96_000, 4096, 40)]
    {
        let (heard, breaks) =
            Loop { rate, ppm: 200.0, period, block, seconds: 3, stall: (0.0, 0.0) }.run();
        assert_eq!(breaks, 0, "{rate} Hz");
        assert_pure(&heard[4000..]);
    }
}

#[test]
fn a_stall_is_counted_and_then_forgotten() {
    for length in [0.1, 0.5, 3.0] {
        let card = Loop {
            rate: 16_000,
            ppm: 0.0,
            period: 160,
            block: 40,
            seconds: 7,
            stall: (1.0, length),
        };
        let (heard, breaks) = card.run();
        assert!((1..=4).contains(&breaks), "{breaks} breaks after {length} s");
        assert_pure(&heard[6 * 8000..]);
    }
}

#[test]
fn a_ring_that_runs_dry_fades_to_silence() {
    let (mut writer, mut reader) = ring::new();
    let mut heard = [0; 800];
    for (index, block) in heard.chunks_mut(40).enumerate() {
        if index < 10 {
            writer.put([8000; 40].into_iter());
        }
        reader.take(block);
    }
    assert!(heard.contains(&8000) && heard.ends_with(&[0; 40]));
    assert!(heard.windows(2).all(|pair| (pair[0] - pair[1]).abs() <= 1000));
    assert_eq!(reader.breaks(), 1);
}

#[test]
fn a_device_is_chosen_by_part_of_its_name() {
    let devices = [
        ("hw:CARD=Headset", "Jabra USB", true),
        ("plughw:CARD=Headset", "Jabra USB", true),
        ("plughw:CARD=Mic", "Desk USB microphone", false),
    ]
    .map(|(name, about, output)| DeviceInfo {
        name: name.into(),
        description: about.into(),
        input: true,
        output,
    });
    let choose = |wanted, ways| choose(&devices, wanted, ways).map_err(|error| error.to_string());
    assert_eq!(choose("jabra", Ways::Duplex), Ok(1));
    assert_eq!(choose("hw:CARD=Headset", Ways::Duplex), Ok(0));
    assert_eq!(choose("usb", Ways::Duplex), Ok(1));
    assert!(choose("usb", Ways::Input).unwrap_err().contains("give more of the name"));
    assert_eq!(choose("desk", Ways::Duplex), Err("it has no output".into()));
    assert!(choose("other", Ways::Input).unwrap_err().contains("no device"));
}

#[test]
fn a_missing_card_gives_silence_and_says_why() {
    let mut card = Card::open_when_present("no such card", Ways::Duplex);
    let mut block = [1; 160];
    card.write(&block);
    card.read(&mut block);
    assert_eq!(block, [0; 160]);
    assert!(card.problem().unwrap().starts_with("cannot use the sound card \"no such card\": "));
}

#[test]
fn reading_and_writing_do_not_allocate() {
    // The test plays the card's part, at the far ends of the rings.
    let ((mut from_card, captured), (to_play, mut to_card)) = (ring::new(), ring::new());
    let mut card = Card { captured, to_play, ..Card::start("no such card", Ways::Duplex, false) };
    let (mut heard, mut played, mut carried) = ([0; 40], [0; 40], (0, 0));
    let counted = allocation_counter::measure(|| {
        // Steady sound, a card that stalls, a burst that fills the ring, and a card that is away.
        for (is_present, card_blocks) in [(true, 1), (true, 0), (true, 3), (false, 0), (true, 1)] {
            card.shared.is_present.store(is_present, Relaxed);
            for _ in 0..500 {
                card.write(&[1000; 40]);
                card.read(&mut heard);
                carried.0 += usize::from(heard == [2000; 40]);
                for _ in 0..card_blocks {
                    from_card.put([2000; 40].into_iter());
                    to_card.take(&mut played);
                    carried.1 += usize::from(played == [1000; 40]);
                }
            }
        }
    });
    assert_eq!(counted.count_total, 0);
    assert!(carried.0 > 900 && carried.1 > 900, "{carried:?}");
    assert!(card.underruns() >= 4);
}
