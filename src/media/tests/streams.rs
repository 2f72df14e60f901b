//! Who hears whom.

use super::rig::*;
use crate::config::tones::Guidance;
use crate::media::*;

#[test]
fn steady_tones_pass_both_ways_at_once_after_20_ms() {
    let (mut rig, up, down) = (Rig::new(), sine(1020.0, 3000), sine(600.0, 3000));
    rig.gate(Gate::Open);
    rig.phone().say(&up);
    rig.radio_says.extend(&down);
    rig.run(3000);
    assert!(rig.on_air()[160..] == linear(&alaw(&up))[..24_000 - 160]);
    assert!(rig.phone().heard[160..] == linear(&alaw(&down))[..24_000 - 160]);
    let meter = rig.phone().meter.unwrap();
    assert!(
        [meter.from_phone_dbm0, meter.from_radio_dbm0].iter().all(|db| (db + 12.0).abs() < 0.2)
    );
    assert_eq!((meter.packets_received, meter.packets_lost), (150, 0));
}

#[test]
fn members_hear_each_other_across_lines_and_never_themselves() {
    Rig::all().into_iter().for_each(hold_a_conference);
}

fn hold_a_conference(mut rig: Rig) {
    rig.add_phone(1, 1);
    rig.add_phone(0, 31);
    for (leg, hz) in [(0, 500.0), (1, 1100.0)] {
        rig.media.command(LegId(leg), Command::Gate(Gate::Open));
        rig.phones[leg as usize].say(&sine(hz, 2000));
    }
    rig.phones[2].say(&sine(2000.0, 2000));
    rig.run(1000);
    let shares = |samples: &[i16]| {
        [500.0, 1100.0]
            .map(|hz| 10.0 * (10.0 * share_at(hz, &samples[samples.len() - 4000..])).round())
    };
    assert_eq!(shares(&rig.on_air()), [50.0, 50.0]);
    let heard: Vec<_> = rig.phones.iter().map(|phone| shares(&phone.heard)).collect();
    assert_eq!(heard, [[0.0, 100.0], [100.0, 0.0], [50.0, 50.0]]);

    // The leg that kept the stream's time leaves.
    rig.media.detach(LegId(0));
    rig.run(800);
    assert_eq!([shares(&rig.on_air()), shares(&rig.phones[2].heard)], [[0.0, 100.0]; 2]);
    assert_eq!(loud_ms(&rig.phones[0].heard[8000..]), 0);
}

#[test]
fn only_the_peers_speech_is_played_and_only_to_a_leg_that_hears() {
    let packet =
        |kind: u8, n: u8| [&[0x80, kind, 0, n, 0, 0, n, 0, 0, 0, 0, 1][..], &[0x2a; 256]].concat();
    let (mut rig, stranger) = (Rig::new(), "127.0.0.1:10".parse().unwrap());
    for (n, kind) in [0, 13, 101, 200].into_iter().enumerate() {
        rig.media.receive_rtp(rig.address, CORE, &packet(kind, n as u8));
        rig.media.receive_rtp(rig.address, CORE, &packet(8, 0)[..n * 3]);
        rig.media.receive_rtp(rig.address, stranger, &packet(8, n as u8));
        rig.run(100);
    }
    rig.command(Command::Hear(false));
    rig.media.receive_rtp(rig.address, CORE, &packet(8, 3));
    rig.run(200);
    assert_eq!(loud_ms(&rig.phone().heard), 0);
    rig.command(Command::Hear(true));
    rig.media.receive_rtp(rig.address, CORE, &packet(8, 4));
    rig.run(200);
    assert!(loud_ms(&rig.phone().heard) >= 30);
    assert_eq!(rig.phone().meter.unwrap().packets_lost, 0);
}

#[test]
fn cues_play_in_turn_and_an_endless_one_is_cut_off() {
    let mut rig = Rig::new();
    for cue in ["500/100 once", "700", "900/100 once"] {
        rig.command(Command::Cue(cue.parse().unwrap()));
    }
    rig.run(3000);
    let heard = &rig.phone().heard;
    for (hz, ms) in [(500.0, 10), (700.0, 120), (900.0, 2125)] {
        assert!(share_at(hz, &heard[ms * 8..][..480]) > 0.99, "{hz} Hz");
    }
    assert_eq!(loud_ms(&heard[2250 * 8..]), 0);
}

#[test]
fn the_recording_loops_and_can_be_replaced_by_a_shorter_one() {
    let mut rig = Rig::new();
    rig.command(Command::Background(Background::Recording(Guidance::Hold)));
    rig.run(50);
    rig.media.set_recordings(&on_hold(sine(500.0, 1000).into()));
    rig.run(950);
    rig.media.set_recordings(&on_hold(sine(1000.0, 3).into()));
    rig.run(500);
    assert!(share_at(500.0, &rig.phone().heard[400..8000]) > 0.99);
    assert!(share_at(1000.0, &rig.phone().heard[8000..]) > 0.99);
}

#[test]
fn a_leg_moves_and_takes_the_channel_from_another() {
    let (mut media, mut out) = (Offline::new(1), IDLE_BLOCKS);
    let mut sounding = |media: &mut Offline| {
        media.exchange(0, &IDLE_BLOCKS, &mut out);
        (0..TIMESLOTS).filter(|&channel| out[channel] != IDLE_BLOCK).collect::<Vec<_>>()
    };
    media.attach(LegId(1), 0, 1);
    media.command(LegId(1), Command::Background(Background::Tone("425".parse().unwrap())));
    assert_eq!(sounding(&mut media), [1]);
    media.attach(LegId(2), 0, 31);
    media.attach(LegId(1), 0, 31);
    media.detach(LegId(2));
    media.command(LegId(2), Command::Hear(true));
    assert_eq!(sounding(&mut media), [31]);
    media.detach(LegId(1));
    assert_eq!((sounding(&mut media), media.counts()), (vec![], (0, 0)));
}

#[test]
fn a_call_takes_less_than_140_kb() {
    let mut media = Offline::new(1);
    let mut call = |leg| {
        media.attach(LegId(leg), 0, leg as u8);
        let (stream, _) = media.open_stream(0).unwrap();
        media.command(LegId(leg), Command::Join(stream));
    };
    call(1); // builds the tables that all calls share
    let bytes = allocation_counter::measure(|| call(2)).bytes_current;
    assert!((40_000..140_000).contains(&bytes), "{bytes}");
}

#[test]
fn a_leg_that_joins_late_loses_no_word_in_either_direction() {
    let (mut rig, up, down) = (Rig::new(), marked(&caller()), marked(&radio_user()));
    rig.media.detach(LegId(0));
    rig.move_phone(0, 1);
    rig.radio_says.extend(sine(600.0, 500));
    rig.run(500);
    rig.command(Command::Await(rig.stream));
    rig.command(Command::Hear(true));
    rig.gate(Gate::Keep);
    rig.phone().say(&up);
    rig.radio_says.extend(&down);
    rig.run(600);
    assert_eq!((rig.packets.len(), loud_ms(&rig.phone().heard)), (0, 0));
    rig.command(Command::Join(rig.stream));
    rig.gate(Gate::Open);
    rig.run(up.len().max(down.len()) / 8 + 1000);
    assert_eq!(loud_ms(&rig.phone().heard[..8 * 1300]), 0, "what came before is not kept");
    assert_eq!(check_whole(&down, &rig.phone().heard), Ok(()));
    assert_eq!(check_whole(&up, &rig.on_air()), Ok(()));
}
