use std::net::SocketAddr;

use dsp::jitter;
use dsp::tone::Plan;

use super::*;
use crate::media::rtp;
use crate::ports::media::Remote;
use crate::swmi::brew::audio::{self, Audio};

const ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 1);

fn connected() -> Audio {
    let mut audio = Audio::new();
    audio.connect(ADDRESS);
    audio
}

/// With the gateway's own jitter buffer, from each place in the station's multiframe.
#[test]
fn a_stations_uneven_pace_leaves_no_gap_and_costs_60_ms() {
    const FRAMES: u64 = 30;
    // Each frame has a level of its own, so that a gap which was concealed would show.
    let level = |frame: u64| [1008, -2016, 4032][frame as usize % 3];
    for first in 0..17 {
        let (mut audio, mut gateway, epoch) =
            (connected(), rtp::Endpoint::new((), 0), Instant::now());
        gateway.connect(Remote::pcma(ADDRESS));
        let arrival_ms = |frame: u64| (frame + (first + frame) / 17) * 1020 / 18;
        let (mut next, mut heard) = (0, Vec::new());
        for ms in 0..FRAMES * 60 + 60 {
            if next < FRAMES && arrival_ms(next) == ms {
                let frame = [level(next); audio::FRAME];
                audio.play(epoch + Duration::from_millis(ms), &frame, |to, packet| {
                    assert!(gateway.receive(to, packet, true, drop));
                });
                next += 1;
            }
            if ms % 5 == 0 {
                heard
                    .push(gateway.receiver.pull().unwrap_or([0; jitter::BLOCK])[jitter::BLOCK - 1]);
            }
        }
        let expected: Vec<_> = (0..FRAMES).flat_map(|frame| [level(frame); 12]).collect();
        assert_eq!(heard[12..], expected, "from frame {first}");
    }
}

#[test]
fn speech_goes_at_the_pace_of_the_air_however_it_comes() {
    let (mut gateway, mut audio) = (connected(), connected());
    assert!((0..6).all(|_| audio.step().is_none()));
    audio.set_sending(true);
    for _ in 0..10 {
        gateway.play(Instant::now(), &[4032; audio::FRAME], |to, it| audio.receive(to, it));
    }
    let frames: Vec<_> = (0..60).map(|_| audio.step()).collect();
    assert!(frames.iter().enumerate().all(|(step, frame)| frame.is_some() == (step % 3 == 2)));
    let samples = frames.iter().flatten().flatten();
    assert!(samples.filter(|&&sample| sample == 4032).count() >= 10 * audio::FRAME - 80);
    assert_eq!(frames[59], Some([0; audio::FRAME]));
}

#[test]
fn each_turn_begins_with_the_waiting_tone_while_a_call_waits() {
    let mut audio = connected();
    let turn_has_sound = |audio: &mut Audio| {
        audio.set_sending(true);
        let frames: Vec<_> = (0..60).filter_map(|_| audio.step()).collect();
        frames[0] != [0; audio::FRAME]
    };
    audio.set_waiting_tone(Some(Plan::De.call_waiting()));
    assert!(turn_has_sound(&mut audio) && turn_has_sound(&mut audio));
    audio.set_waiting_tone(None);
    assert!(!turn_has_sound(&mut audio));
}
