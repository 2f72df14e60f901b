use proptest::prelude::*;

use super::*;
use crate::swmi::brew::wire::ParseError;

#[test]
fn fields_stand_at_their_offsets() {
    let call =
        Setup { priority: 9, rest: [1, 2, 3, 4, 5], ..setup(0x01_0203, GATEWAY, "12#", true) };
    let octets = Message::Call([0xAA; 16], Body::SetupRequest(call)).encode();
    assert_eq!((octets.len(), &octets[..3]), (69, &[0xF1, 4, 0xAA][..]));
    assert_eq!(octets[18..30], *b"\x03\x02\x01\0\xE0\xFF\xFF\x0012#\0");
    assert_eq!(octets[58..], [9, 0, 0, 1, 1, 0, 1, 2, 3, 4, 5]);

    let octets = Message::Call([0; 16], over(RADIO, 15)).encode();
    assert_eq!(octets[18..], [0x51, 4, 0, 0, 91, 0, 0, 0, 15, 0, 0, 0]);
    let named = [&octets[..], &[1; 34]].concat();
    assert_eq!(Message::parse(&named), Ok(Message::Call([0; 16], over(RADIO, 15))));
    assert_eq!(Message::parse(&octets[..29]), Err(ParseError::Short));

    let (time, groups) = (Duration::new(2, 3), vec![4, 5]);
    let affiliate = Subscriber { action: Action::Affiliate, issi: 1, time, groups };
    let expected =
        [0xF0, 8, 1, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, 3, 0, 0, 0, 4, 0, 0, 0, 5, 0, 0, 0];
    assert_eq!(Message::Subscriber(affiliate).encode(), expected);
    assert_eq!(Message::Call([0; 16], Body::Dtmf(b'5')).encode()[18..], [8, 0, b'5']);
    assert_eq!(Message::Call([0; 16], SPEECH).encode()[18..21], [0x20, 1, 7]);
}

#[test]
fn each_codec_bit_has_its_place_in_a_frame() {
    for bit in 0..274 {
        let mut frames = [[0; 18]; 2];
        frames[bit / 137][bit % 137 / 8] = 0x80 >> (bit % 137 % 8);
        let mut expected = [0; 36];
        (expected[0], expected[1 + bit / 8]) = (0x80, 0x80 >> (bit % 8));
        // Padding may be ones, on either side.
        let mut padded = frames;
        padded.iter_mut().for_each(|frame| frame[17] |= 0x7F);
        assert_eq!(Speech::pack(padded), Speech(expected));
        expected[35] |= 0x3F;
        assert_eq!(Speech(expected).unpack(), frames);
    }
}

proptest! {
    #[test]
    fn what_parses_is_encoded_to_the_same(
        class in 0xF0..=0xF3u8,
        kind in 0..16u8,
        rest in prop::collection::vec(prop_oneof![Just(0), any::<u8>()], 0..90),
    ) {
        if let Ok(message) = Message::parse(&[&[class, kind], &rest[..]].concat()) {
            prop_assert_eq!(&message.encode()[..2], [class, kind]);
            prop_assert_eq!(Message::parse(&message.encode()), Ok(message));
        }
    }
}
