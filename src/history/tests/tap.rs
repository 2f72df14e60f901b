//! What the audio path hands to the history.

use crate::history::TRACKS;
use crate::io::audio::CALLER;
use crate::media::{Offline, TapNotice, TappedBlock, Unsent, send_taps_to};
use crate::ports::line::{BLOCK, IDLE_BLOCK, IDLE_BLOCKS};
use crate::ports::media::{Command, Control, Gate, LegId, Recorded};

const LEG: LegId = LegId(1);

/// Gives what the tap has of the sample caller's words, who says them `times` with this gate.
fn record(recorded: Recorded, gate: Gate, times: usize) -> (Vec<TappedBlock>, Vec<Unsent>) {
    let (mut media, (taps, readers)) = (Offline::new(1), std::sync::mpsc::sync_channel(1));
    send_taps_to(&mut media, taps);
    let (stream, _) = media.open_stream(0).unwrap();
    media.attach(LEG, 0, 1);
    for command in [Command::Join(stream), Command::Record(recorded), Command::Gate(gate)] {
        media.command(LEG, command);
    }
    let (mut reader, mut sound, mut unsent) = (readers.recv().unwrap(), vec![], vec![]);
    let words = CALLER.samples().repeat(times);
    for block in words.chunks_exact(BLOCK).map(Some).chain([None]) {
        let (mut from_phone, mut to_phone) = (IDLE_BLOCKS, IDLE_BLOCKS);
        match block {
            Some(block) => dsp::g711::encode(block, &mut from_phone[1]),
            None => media.command(LEG, Command::Gate(Gate::Closed)),
        }
        let allocations =
            allocation_counter::measure(|| media.exchange(0, &from_phone, &mut to_phone));
        // Only the first event makes room for itself in the offline driver's queue.
        let has_event = std::iter::from_fn(|| media.poll_event()).count() > 0;
        assert!(allocations.count_total == 0 || has_event);
        sound.extend(reader.sound.pop());
        while let Ok(notice) = reader.notices.pop() {
            unsent.extend(if let TapNotice::Unsent(it) = notice { Some(it) } else { None });
        }
    }
    (sound, unsent)
}

fn has_sound(blocks: &[TappedBlock], track: &str) -> bool {
    blocks.iter().any(|block| {
        block.tracks[TRACKS.iter().position(|&name| name == track).unwrap()] != IDLE_BLOCK
    })
}

#[test]
fn speech_is_either_sent_or_counted_as_unsent() {
    let ms = |unsent: &[Unsent]| unsent.iter().map(|it| 5 * it.blocks as usize).sum::<usize>();
    let (sound, unsent) = record(Recorded::Sound, Gate::Open, 1);
    assert!(has_sound(&sound, "from-phone") && has_sound(&sound, "to-radio"));
    assert_eq!(unsent, []);
    let (sound, once) = record(Recorded::Sound, Gate::Closed, 1);
    assert!(has_sound(&sound, "from-phone") && !has_sound(&sound, "to-radio"));
    assert!(ms(&once) > 2000, "{once:?}");
    // This is more than the store holds.
    let (sound, thrice) = record(Recorded::Levels, Gate::Keep, 3);
    assert!(sound.is_empty());
    assert!(ms(&thrice).abs_diff(3 * ms(&once)) < ms(&once) / 4, "{thrice:?}");
}

#[test]
fn the_telephone_is_left_out_while_it_may_key_a_pin() {
    let (sound, _) = record(Recorded::SoundExceptPhone, Gate::Closed, 1);
    assert!(!sound.is_empty() && !has_sound(&sound, "from-phone"));
}
