//! Known octets, in the forms that exchanges and PBXs use.

use tetra_isdn_dss1::explain;
use tetra_isdn_dss1::q931::*;
use tetra_isdn_dss1::rose::*;

use crate::script::{message, octets};

fn element<E: Element>(hex: &str) -> Option<E> {
    Elements::from_bytes(&octets(hex)).get()
}

fn operations(facility: &str) -> Vec<Operation> {
    message(&format!("0801 01 62 {facility}")).operations().collect()
}

#[test]
fn elements_are_put_in_order() {
    let elements = Elements::new()
        .with(CalledNumber(Number::new("1")))
        .with(Notification::REMOTE_HOLD)
        .with(SendingComplete)
        .with(Notification::CONFERENCE_ESTABLISHED)
        .with(Bearer::AUDIO);
    assert_eq!(elements.as_bytes(), octets("a1 04039090a3 2701f9 2701c2 70028131"));
}

#[test]
fn shifts_hide_the_elements_of_other_codesets() {
    let called = |hex| element::<CalledNumber>(hex).map(|called| called.0.digits);
    assert_eq!(called("96 70028139 70028139"), None);
    assert_eq!(called("9e 70028139 70028131").unwrap(), "1");
    assert_eq!(called("9e a1 70028131").unwrap(), "1");
    assert_eq!(called("95 98 70028131").unwrap(), "1");
    let mut elements = Elements::from_bytes(&octets("96 010100"));
    elements.push(CalledNumber(Number::new("1")));
    assert_eq!(elements.as_bytes(), octets("70028131 96 010100"));
}

#[test]
fn optional_and_extension_octets() {
    assert_eq!(element::<CauseElement>("0803 028091").unwrap().cause, Cause::USER_BUSY);
    assert_eq!(element::<CauseElement>("0803 829101").unwrap().diagnostics, [1]);
    assert!(element::<Bearer>("0402 8090").unwrap().is_a_law_telephony());
    assert!(!element::<Bearer>("0403 8090a2").unwrap().is_a_law_telephony());
    assert_eq!(element::<Bearer>("0406 8890 21 48 00 bb").unwrap().layer1, Some(Layer1::V110));
    assert_eq!(element::<Bearer>("0405 90 1080 a3 c2").unwrap(), Bearer::AUDIO);
    let seven = Selection::Channels(ChannelSet::only(7));
    for hex in
        ["1803 a98387", "1803 a98307", "1804 e9808387", "1805 e900818387", "1806 a99300000080"]
    {
        assert_eq!(element::<ChannelId>(hex).unwrap().selection, seven, "{hex}");
    }
    assert_eq!(element::<Display>("2803 b14142").unwrap().0, "AB");
}

/// Every element that has octet groups, with a `.` after the last octet of each group.
const GROUPS: [(u8, &str); 21] = [
    (0x04, "80.90.a3."),
    (0x04, "88.98.82.a3."),
    (0x08, "82.91."),
    (0x08, "82.e1.20"),
    (0x18, "89."),
    (0x18, "a9.83.87"),
    (0x18, "a1.83.0187"),
    (0x18, "e9.81.83.87"),
    (0x18, "a9.93.00020080"),
    (0x1C, "91.a109020101020113010101"),
    (0x1E, "82.88."),
    (0x27, "f9."),
    (0x4C, "21a3.3839"),
    (0x6C, "2183.3839"),
    (0x6D, "a8.1290"),
    (0x70, "a1.3839"),
    (0x71, "80.503132"),
    (0x74, "21208f.3839"),
    (0x76, "21a0.3839"),
    (0x79, "87."),
    (0x7D, "91.81."),
];

/// The element with `extension` after each of the groups whose bit is set in `which`.
fn extended(id: u8, groups: &str, which: u32, extension: &[u8]) -> Elements {
    let mut contents = Vec::new();
    for (place, group) in groups.split_inclusive('.').enumerate() {
        contents.extend(octets(group.trim_end_matches('.')));
        if group.ends_with('.') && which >> place & 1 == 1 {
            *contents.last_mut().unwrap() &= 0x7F;
            contents.extend(extension);
        }
    }
    let mut elements = Elements::new();
    elements.push_raw(ElementId(id), &contents);
    elements
}

#[test]
fn an_extension_of_any_octet_group_changes_no_field() {
    let fields = |elements: Elements| {
        let called = elements.get::<CalledNumber>();
        let message = Message { call_ref: CallRef::DUMMY, kind: MessageType::SETUP, elements };
        format!("{}{called:?}", explain::message(&message))
    };
    for (id, groups) in GROUPS {
        let plain = fields(extended(id, groups, 0, &[]));
        assert!(!plain.contains("unreadable"), "{plain}");
        for extension in [&[0x80][..], &[0xFF], &[0x23, 0xA3], &[0x00, 0x7F, 0x91]] {
            for which in 1..16 {
                let elements = extended(id, groups, which, extension);
                assert_eq!(fields(elements.clone()), plain, "{elements:?}");
            }
        }
    }
}

#[test]
fn an_extension_bit_that_the_sender_failed_to_set_is_tolerated() {
    let seven = Selection::Channels(ChannelSet::only(7));
    for hex in ["1803 298387", "1803 a90387", "1803 290307"] {
        assert_eq!(element::<ChannelId>(hex).unwrap().selection, seven, "{hex}");
    }
    for hex in ["0802 0291", "0802 8211", "0802 0211"] {
        assert_eq!(element::<CauseElement>(hex).unwrap().cause, Cause::USER_BUSY, "{hex}");
    }
    assert_eq!(element::<CalledSubaddress>("7103 005031").unwrap().0.text().unwrap(), "1");
}

#[test]
fn numbers() {
    let calling = |hex| element::<CallingNumber>(hex).unwrap().0;
    assert_eq!(calling("6c03 a13839"), Number::new("89").of_type(TypeOfNumber::NATIONAL));
    assert_eq!(calling("6c03 213839").digits, "89");
    assert_eq!(calling("6c04 21833839").screening, Screening::NETWORK);
    assert_eq!(calling("6c04 21a33839").presentable(), None);
    assert!(calling("6c02 00a3").is_restricted() && calling("6c04 21e33839").is_restricted());
    assert!(!calling("6c02 00c3").is_restricted());
    let diverted = element::<RedirectingNumber>("7405 21008f3839").unwrap();
    assert_eq!(
        (diverted.number.digits.as_str(), diverted.reason),
        ("89", RedirectingReason::UNCONDITIONAL)
    );
}

#[test]
fn subaddresses() {
    for hex in [
        "7105 8050313233",
        "7103 a81230",
        "7103 a0123f",
        "7104 a0313233",
        "7104 8048123f",
        "7104 80313233",
    ] {
        assert_eq!(element::<CalledSubaddress>(hex).unwrap().0.text().unwrap(), "123", "{hex}");
    }
    assert_eq!(element::<CalledSubaddress>("7103 a0abcd").unwrap().0.text(), None);
}

#[test]
fn every_length_form_and_invoke_id() {
    let forms = [
        "1c11 91 a10e 020101 020101 3006 810103 820100",
        "1c14 91 a18110 020180 020101 30820006 810103 820100",
        "1c18 91 a180 02047fffffff 020101 3080 810103 820100 0000 0000",
        "1c17 91 a114 020101 800107 020101 3009 810103 820100 830100",
    ];
    for facility in forms {
        assert_eq!(
            operations(facility),
            [Operation::UserUserService { service: 3, preferred: false }],
            "{facility}"
        );
    }
}

#[test]
fn a_string_of_indefinite_length_is_tolerated() {
    let found = operations("1c15 91 a180 020101 0606040081520101 8080 31 0000 0000");
    assert!(matches!(&found[..], [Operation::CallFreephone(number)] if number.digits == "1"));
}

#[test]
fn nesting_has_a_limit() {
    let nested = |depth| {
        octets(&format!(
            "91 a180 020101 020163 {} {} 0000",
            "3080".repeat(depth),
            "0000".repeat(depth)
        ))
    };
    assert!(components(&nested(10)).all(|component| component.is_ok()));
    assert_eq!(
        components(&nested(50)).next().unwrap().unwrap_err().problem,
        Problem::BADLY_STRUCTURED_COMPONENT
    );
}

#[test]
fn advice_of_charge() {
    let cases = [
        (
            "1c16 91 a113 0202001c 020122 300a a105 3003 020105 820100",
            ChargeStage::Subtotal,
            "5 units",
        ),
        (
            "1c1b 91 a118 020101 020121 3010 a10b 810145 a206 81017d 820101 820101",
            ChargeStage::Total,
            "1.25 E",
        ),
        (
            "1c1c 91 a119 020101 020124 3011 300f a10d 3003 020102 3006 020103 020101",
            ChargeStage::End,
            "5 units",
        ),
        ("1c0d 91 a10a 020101 020123 3002 8100", ChargeStage::End, "free of charge"),
        ("1c0b 91 a108 020101 020124 0500", ChargeStage::End, "not available"),
    ];
    for (facility, when, words) in cases {
        let [Operation::AdviceOfCharge { stage, charge }] = &operations(facility)[..] else {
            panic!("{facility}")
        };
        assert_eq!((*stage, charge.to_string().as_str()), (when, words));
    }
}

#[test]
fn several_components_in_several_elements() {
    let three = "1c17 91 a109 020101 020113 010101 a109 020102 020113 010100 1c0c 91 a109 020103 020113 0101ff";
    let expected = [true, false, true]
        .map(|presentation_allowed| Operation::DivertingLeg3 { presentation_allowed });
    assert_eq!(operations(three), expected);
}

#[test]
fn a_message_in_words() {
    let setup = message(
        "0802 0001 05 04038090a3 1803a98381 1c0c91a1090201030201130101ff 6c0421a33839 70028131 96 010155",
    );
    assert_eq!(
        explain::summary(&setup),
        "SETUP channel 1, DivertingLegInformation3, from 89 (restricted), to 1"
    );
    let tree = explain::message(&setup).to_string();
    for line in [
        "    Layer 1: G.711 A-law\n",
        "      Presentation allowed: yes\n",
        "  Element 0x01 of codeset 6: 55\n",
    ] {
        assert!(tree.contains(line), "{tree}");
    }
    assert_eq!(
        explain::summary(&message("0801 81 45 08028291 1e05")),
        "DISCONNECT cause 17 (user busy), cut short"
    );
}
