//! The coding of EN 300 392-12-12 §5.2. The vectors are worked out from its tables, with a space
//! between fields.

use proptest::prelude::*;
use serde_json::json;
use tetra_isdn_tetra::hold::Outcome::{Successful, Unsuccessful};
use tetra_isdn_tetra::hold::*;

fn bits(text: &str) -> Bits {
    text.parse().unwrap()
}

/// `fields` follow the SS-type, and the O-bit follows them.
#[track_caller]
fn check(fields: &str, pdu: Pdu) {
    assert_eq!(pdu.encode().unwrap().to_string(), format!("001100{fields}0").replace(' ', ""));
    for end in ["", "0", "0 0000000", "1 0"] {
        assert_eq!(Pdu::decode(&bits(&format!("001100 {fields} {end}"))).as_ref(), Ok(&pdu));
    }
}

fn held(call: u16, ssi: u32, network: Option<(u16, u16)>, number: Option<&str>) -> HeldCall {
    let extension = network.map(|(mcc, mnc)| Extension { mcc, mnc });
    let external_number = number.map(|number| number.parse().unwrap());
    let affected_user = AffectedUser::Address { ssi, extension, external_number };
    HeldCall { call: CallIdentifier(call), affected_user }
}

#[test]
fn short_pdus_match_their_tables() {
    check("00101", Pdu::Interrogate);
    check("00111", Pdu::Invoke);
    check("01010 101", Pdu::Migration { calls_on_hold: 5 });
    check("01011", Pdu::MigrationAck);
    check("01110", Pdu::Retrieve);
}

#[test]
fn every_result_and_cause_has_its_code() {
    check("01000 1", Pdu::InvokeAck { outcome: Successful });
    for (code, cause) in [
        ("00", InvocationFailure::Rejected),
        ("01", InvocationFailure::NotSubscribed),
        ("10", InvocationFailure::Reserved(2)),
        ("11", InvocationFailure::LimitReached),
    ] {
        check(&format!("01000 0 {code}"), Pdu::InvokeAck { outcome: Unsuccessful(cause) });
    }
    check("01111 1", Pdu::RetrieveAck { outcome: Successful });
    for (code, cause) in [
        ("000", RetrievalFailure::RejectedForNow),
        ("001", RetrievalFailure::Rejected),
        ("010", RetrievalFailure::Congestion),
        ("011", RetrievalFailure::IdentifierChanged),
        ("100", RetrievalFailure::AlreadyCleared),
        ("101", RetrievalFailure::UnknownCall),
        ("110", RetrievalFailure::Reserved(6)),
    ] {
        check(&format!("01111 0 {code}"), Pdu::RetrieveAck { outcome: Unsuccessful(cause) });
    }
    for (code, cause) in
        [("0", InterrogationFailure::Rejected), ("1", InterrogationFailure::NotSubscribed)]
    {
        let pdu = Pdu::InterrogateAck { outcome: Unsuccessful(cause), calls: vec![] };
        check(&format!("00110 0 {code} 000"), pdu);
    }
}

#[test]
fn interrogate_ack_has_each_address_type() {
    let fields = "00110 1 101 \
        00000000000001 000 000000000001001001100111 \
        00000000000010 001 000000000000000000000011 0100000110 00001111101001 \
        00000000000011 010 111111111111111111100000 00100 1100 0100 1010 1011 \
        10000000000000 011 000000000000000000000001 1111111111 00000000000001 00001 1001 \
        11111111111111 111";
    let calls = vec![
        held(1, 4711, None, None),
        held(2, 3, Some((262, 1001)), None),
        held(3, 16_777_184, None, Some("+4*#")),
        held(8192, 1, Some((1023, 1)), Some("9")),
        HeldCall { call: CallIdentifier(16_383), affected_user: AffectedUser::Restricted },
    ];
    check(fields, Pdu::InterrogateAck { outcome: Successful, calls });
}

#[test]
fn location_change_has_each_combination() {
    let changed = || vec![Change { old: CallIdentifier(5), new: CallIdentifier(6) }];
    let lost = || vec![CallIdentifier(7), CallIdentifier(8)];
    let (changes, losses) =
        ("001 00000000000101 00000000000110", "010 00000000000111 00000000001000");
    check("01001 00", Pdu::LocationChange { changed: vec![], lost: vec![] });
    check(&format!("01001 01 {changes}"), Pdu::LocationChange { changed: changed(), lost: vec![] });
    check(&format!("01001 10 {losses}"), Pdu::LocationChange { changed: vec![], lost: lost() });
    let both = Pdu::LocationChange { changed: changed(), lost: lost() };
    check(&format!("01001 11 {changes} {losses}"), both);
}

#[test]
fn errors_name_the_field_and_the_bit() {
    let one_phone = "001100 00110 1 001 00000000000001 010 000000000000000000000001";
    for (text, error) in [
        ("", "SS-type at bit 0 is 6 wide, but the PDU ends after 0 bits"),
        ("001011 00111", "SS-type at bit 0 is 11, but must be 12, for Call Hold"),
        ("001100 01100", "HOLD PDU type at bit 6 is 12, but must be 5 to 11, 14 or 15"),
        ("001100 01000 0 1", "invocation failure cause at bit 12 is 2 wide"),
        ("001100 00110 0 1 001", "number of calls on hold at bit 13 is 1, but must be 0"),
        (&format!("{one_phone} 00000"), "external number length indicator at bit 56 is 0"),
        (&format!("{one_phone} 00001 1101"), "external subscriber number digit at bit 61 is 13"),
        ("001100 00111 0 001", "the PDU has ended with its O-bit, but bit 14 is set"),
    ] {
        let said = Pdu::decode(&bits(text)).unwrap_err().to_string();
        assert!(said.starts_with(error), "{said}");
    }
    assert!("01 2".parse::<Bits>().unwrap_err().to_string().ends_with("bit 2 is '2'"));
    let too_wide = Pdu::LocationChange { changed: vec![], lost: vec![CallIdentifier(16_384)] };
    let said = too_wide.encode().unwrap_err().to_string();
    assert_eq!(said, "old call identifier at bit 16 cannot be 16384");
}

#[test]
fn a_pdu_is_one_json_object() {
    let json = |text| serde_json::to_value(Pdu::decode(&bits(text)).unwrap()).unwrap();
    let refused = json!({"pdu": "invoke_ack", "result": "unsuccessful", "cause": "limit_reached"});
    assert_eq!(json("001100 01000 0 11"), refused);
    let lost = json!({"pdu": "location_change", "changed": [], "lost": [7]});
    assert_eq!(json("001100 01001 10 001 00000000000111"), lost);
}

fn any_pdu() -> impl Strategy<Value = Pdu> {
    use prop::{collection::vec, option::of};
    let identifier = || (0..=CallIdentifier::MAX).prop_map(CallIdentifier);
    let call =
        (identifier(), 0..1_u32 << 24, of((0..1024_u16, 0..16_384_u16)), of("[0-9*#+]{1,24}"))
            .prop_map(|(call, ssi, network, number)| held(call.0, ssi, network, number.as_deref()));
    let change = (identifier(), identifier()).prop_map(|(old, new)| Change { old, new });
    prop_oneof![
        vec(call, 0..=MAX_HELD)
            .prop_map(|calls| Pdu::InterrogateAck { outcome: Successful, calls }),
        (vec(change, 0..=MAX_HELD), vec(identifier(), 0..=MAX_HELD))
            .prop_map(|(changed, lost)| Pdu::LocationChange { changed, lost }),
        (0..8_u8).prop_map(|calls_on_hold| Pdu::Migration { calls_on_hold }),
        (0..8_u8).prop_map(|code| Pdu::RetrieveAck { outcome: Unsuccessful(code.into()) }),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn what_is_written_reads_back_and_no_part_of_it_does(pdu in any_pdu(), cut: prop::sample::Index) {
        let written = pdu.encode().unwrap();
        prop_assert_eq!(Pdu::decode(&written), Ok(pdu));
        let part = written.iter().take(cut.index(written.iter().len() - 1)).collect();
        let is_truncated = matches!(Pdu::decode(&part), Err(DecodeError::Truncated { .. }));
        prop_assert!(is_truncated);
    }

    #[test]
    fn whatever_is_read_can_be_written(text in "0011000[01]{0,200}") {
        if let Ok(pdu) = Pdu::decode(&bits(&text)) {
            prop_assert_eq!(Pdu::decode(&pdu.encode().unwrap()), Ok(pdu));
        }
    }
}

#[test]
fn an_identity_of_the_highest_network_is_carried_whole() {
    let identity: tetra_isdn_tetra::Identity = "10231638300000007".parse().unwrap();
    let call = HeldCall { call: CallIdentifier(1), affected_user: identity.into() };
    assert_eq!(call, held(1, 7, Some((1023, 16_383)), None));
    let pdu = Pdu::InterrogateAck { outcome: Successful, calls: vec![call] };
    assert_eq!(Pdu::decode(&pdu.encode().unwrap()), Ok(pdu));
}
