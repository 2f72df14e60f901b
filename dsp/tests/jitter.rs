//! The jitter buffer and time scaling, on simulated networks.

#[allow(dead_code, reason = "each test program uses a part")]
#[path = "common/random.rs"]
mod random;

use proptest::prelude::*;
use random::Random;
use tetra_isdn_dsp::jitter::{BLOCK, Buffer, Packet};
use tetra_isdn_dsp::stretch::Period;

#[global_allocator]
static ALLOCATOR: assert_no_alloc::AllocDisabler = assert_no_alloc::AllocDisabler;

const SECOND: usize = 8000;

/// A steady voice at 100 Hz, with a dither that makes every stretch of it unique.
fn voice(len: usize) -> Vec<i16> {
    let sample = |n: usize| {
        let phase = std::f32::consts::TAU * (n % 80) as f32 / 80.0;
        (4000.0 * (3.0 * phase).sin() + 2000.0 * (7.0 * phase).sin()) as i16
            + Random(n as u64).below(64) as i16
    };
    (0..len).map(sample).collect()
}

#[derive(Clone)]
struct Flight<'a> {
    arrives: usize,
    packet: Packet<'a>,
}

/// Packets that arrive as they are sent. Their numbers soon wrap.
fn packets(signal: &[i16], ms: usize) -> Vec<Flight<'_>> {
    let flight = |(index, samples)| Flight {
        arrives: index * ms * 8,
        packet: Packet::new(
            1,
            (index as u16).wrapping_sub(20),
            ((index * ms * 8) as u32).wrapping_sub(5000),
            samples,
        ),
    };
    signal.chunks(ms * 8).enumerate().map(flight).collect()
}

fn play(mut flights: Vec<Flight<'_>>) -> (Vec<i16>, Buffer) {
    flights.sort_by_key(|flight| flight.arrives);
    let mut out = vec![0; (flights.last().unwrap().arrives / BLOCK + 300) * BLOCK];
    let (mut buffer, mut flights) = (Buffer::new(), flights.iter().peekable());
    assert_no_alloc::assert_no_alloc(|| {
        for (index, block) in out.as_chunks_mut().0.iter_mut().enumerate() {
            while let Some(flight) = flights.next_if(|flight| flight.arrives <= index * BLOCK) {
                buffer.push(flight.packet);
            }
            *block = buffer.pull().unwrap_or([0; BLOCK]);
        }
    });
    (out, buffer)
}

/// By how many milliseconds the signal is late in `out`, soon after its sample `at`.
fn delay_ms(signal: &[i16], out: &[i16], at: usize) -> isize {
    let found = (at..at + 800).step_by(100).find_map(|at| {
        let place = out.windows(16).position(|window| *window == signal[at..at + 16])?;
        Some(place as isize - at as isize)
    });
    found.expect("that part was played") / 8
}

fn holds_whole(out: &[i16], part: &[i16]) -> bool {
    out.windows(part.len()).any(|window| window == part)
}

/// Whether every 10 ms has the voice's level.
fn is_unbroken(out: &[i16]) -> bool {
    out.chunks_exact(80).all(|frame| frame.iter().any(|&sample| sample > 3500))
}

#[test]
fn a_clean_stream_of_any_packet_length_is_played_exactly_after_20_ms() {
    let signal = voice(12 * SECOND);
    for ms in [10, 12, 20, 30, 40, 60] {
        let (out, buffer) = play(packets(&signal, ms));
        assert!(out[160..][..signal.len()] == signal, "{ms} ms");
        assert_eq!((buffer.received() as usize, buffer.lost()), (12_000 / ms, 0));
    }
}

#[test]
fn packets_out_of_order_and_twice_change_nothing() {
    let signal = voice(3 * SECOND);
    let mut flights = packets(&signal, 10);
    flights.iter_mut().skip(3).step_by(7).for_each(|flight| flight.arrives += 120);
    let copies = flights.iter().map(|flight| Flight { arrives: flight.arrives + 400, ..*flight });
    flights.extend(copies.collect::<Vec<_>>());
    let (out, buffer) = play(flights);
    assert!(out[160..][..signal.len()] == signal);
    assert_eq!((buffer.received(), buffer.lost()), (300, 0));
}

#[test]
fn copies_are_not_played_whether_they_come_at_once_or_after_their_original_was() {
    let signal = voice(3 * SECOND);
    for late_ms in [0, 20, 100, 1000] {
        let mut flights = packets(&signal, 20);
        let copy = |flight: &Flight<'_>| flight.arrives + late_ms * 8;
        let copies = flights.iter().map(|flight| Flight { arrives: copy(flight), ..*flight });
        // Long after the stream has ended, an old number means that the sender has begun again.
        let copies: Vec<_> = copies.filter(|copy| copy.arrives <= 3 * SECOND + 800).collect();
        flights.extend([copies.clone(), copies].concat());
        let (out, buffer) = play(flights);
        assert!(out[160..][..signal.len()] == signal, "{late_ms} ms");
        assert!(out[signal.len() + 800..].iter().all(|&sample| sample == 0), "{late_ms} ms");
        assert_eq!((buffer.received(), buffer.lost()), (150, 0), "{late_ms} ms");
    }
}

#[test]
fn a_loss_is_concealed_and_counted_and_adds_no_delay() {
    let signal = voice(4 * SECOND);
    let mut flights = packets(&signal, 20);
    flights.retain(|flight| flight.arrives / 160 % 20 != 10);
    let (out, buffer) = play(flights);
    assert!(is_unbroken(&out[160..signal.len()]));
    assert_eq!((buffer.lost(), delay_ms(&signal, &out, 31_000)), (10, 20));
}

#[test]
fn a_burst_after_a_stall_loses_nothing_and_the_delay_goes_again() {
    let signal = voice(14 * SECOND);
    for stall_ms in [60, 100, 400, 900] {
        let mut flights = packets(&signal, 20);
        let stalled = flights.iter_mut().skip(50);
        stalled.for_each(|flight| flight.arrives = flight.arrives.max(SECOND + stall_ms * 8));
        let (out, buffer) = play(flights);
        assert!(holds_whole(&out, &signal[SECOND + BLOCK..2 * SECOND]), "{stall_ms} ms");
        assert_eq!(buffer.lost(), 0);
        assert!(delay_ms(&signal, &out, 13 * SECOND) <= 30, "{stall_ms} ms");
    }
}

#[test]
fn the_delay_grows_to_cover_jitter() {
    let signal = voice(30 * SECOND);
    let mut flights = packets(&signal, 20);
    flights
        .iter_mut()
        .for_each(|flight| flight.arrives += Random(flight.arrives as u64).below(800));
    let (out, buffer) = play(flights);
    assert!(buffer.lost() <= 5, "{} lost", buffer.lost());
    assert!(is_unbroken(&out[3 * SECOND..30 * SECOND]));
    assert!((90..=140).contains(&delay_ms(&signal, &out, 25 * SECOND)));
}

#[test]
fn a_sender_whose_clock_drifts_is_followed_without_a_break() {
    let signal = voice(120 * SECOND);
    for per_mille in [998, 1002] {
        let mut flights = packets(&signal, 20);
        flights.iter_mut().for_each(|flight| flight.arrives = flight.arrives * per_mille / 1000);
        let (out, buffer) = play(flights);
        assert!(is_unbroken(&out[160..119 * SECOND]), "{per_mille}");
        let drift_ms = 119 * (per_mille as isize - 1000);
        assert!((0..=40).contains(&(delay_ms(&signal, &out, 119 * SECOND) - drift_ms)));
        assert_eq!(buffer.lost(), 0);
    }
}

#[test]
fn a_new_source_or_a_jump_of_the_numbers_costs_no_speech() {
    let signal = voice(2 * SECOND);
    let jumps = [(1, 0, 0), (0, 0, 1 << 20), (0, 0, -(1 << 20)), (0, 0, -400), (0, 9000, 0)];
    let restarts = [(0, -9000, 0), (0, -30, 0), (0, -9000, 77_777), (1, -5, -800)];
    for jump @ (source, sequence, timestamp) in jumps.into_iter().chain(restarts) {
        let mut flights = packets(&signal, 20);
        for Flight { packet, .. } in &mut flights[50..] {
            packet.source += source;
            packet.sequence = packet.sequence.wrapping_add_signed(sequence);
            packet.timestamp = packet.timestamp.wrapping_add_signed(timestamp);
        }
        let (out, buffer) = play(flights);
        assert!(out[160..][..signal.len()] == signal, "{jump:?}");
        assert_eq!(buffer.lost(), 0, "{jump:?}");
    }
}

#[test]
fn speech_after_a_silence_starts_whole_whether_or_not_the_timestamps_ran_on() {
    let signal = voice(2 * SECOND);
    for (gap, counted) in [(4000, 4000), (4000, 0), (80_000, 80_000), (640, 640)] {
        let mut flights = packets(&signal, 20);
        for flight in &mut flights[50..] {
            flight.arrives += gap;
            flight.packet.timestamp = flight.packet.timestamp.wrapping_add(counted);
        }
        let (out, buffer) = play(flights);
        assert!(out[SECOND + gap + 160..][..SECOND] == signal[SECOND..], "{gap} {counted}");
        assert!(out[SECOND + 640..SECOND + gap].iter().all(|&sample| sample == 0));
        assert_eq!(buffer.lost(), 0);
    }
}

#[test]
fn a_folded_period_leaves_no_seam() {
    for hz in [70.0, 123.0, 310.0, 1020.0] {
        let step = std::f32::consts::TAU * hz / 8000.0;
        let mut wave: Vec<_> =
            (0..400).map(|n| (9000.0 * (step * n as f32).sin()) as i16).collect();
        let period = Period::at_start(&wave[50..]).unwrap();
        assert!(period.is_steady());
        period.fold(&mut wave[50..]);
        wave.drain(50..50 + period.samples);
        let steepest = wave.windows(2).map(|pair| pair[0].abs_diff(pair[1])).max().unwrap();
        assert!(f32::from(steepest) <= 9000.0 * step * 1.05, "{hz} Hz");
    }
    let noise: Vec<_> = (0..240).map(|n| Random(n).below(8000) as i16 - 4000).collect();
    assert!(!Period::at_start(&noise).unwrap().is_steady());
    assert_eq!(Period::at_end(&noise[..79]), None);
}

proptest! {
    #[test]
    fn after_any_packets_a_clean_stream_is_played(
        junk in prop::collection::vec((0..SECOND, 0..2u32, -80..80i16, -9000..9000i32, 0..1700usize), 1..200),
    ) {
        let (loud, signal) = ([i16::MIN; 1700], voice(SECOND));
        let mut flights = packets(&signal, 20);
        flights.iter_mut().for_each(|flight| flight.arrives += 3 * SECOND);
        flights.extend(junk.into_iter().map(|(arrives, source, sequence, timestamp, len)| {
            let (sequence, timestamp) = (sequence as u16, timestamp as u32);
            Flight { arrives, packet: Packet::new(source, sequence, timestamp, &loud[..len]) }
        }));
        prop_assert!(holds_whole(&play(flights).0, &signal[160..]));
    }
}
