//! Q.SIG's Facility element, in the forms that libpri does not send.

use tetra_isdn_dss1::{Access, Config, Error, Party, Side, Signalling};

use crate::script::{Script, message, octets};

fn tie_line() -> Script {
    let mut config = Config::new(Access::Primary, Side::User);
    config.signalling = Signalling::Qsig;
    Script::with(config)
}

fn facility(contents: &str) -> String {
    format!("0802 0001 62 1c{:02x} {contents}", octets(contents).len())
}

#[test]
fn a_name_is_read_in_every_form_unless_it_is_restricted() {
    let mut s = tie_line();
    for (contents, name) in [
        ("9f aa06800100820100 8b0100 a10b 020101 020100 8003 53fc64", Some("Süd")),
        ("91 a10d 020101 06042b0c0902 8002 4869", Some("Hi")),
        ("9f a111 020101 020101 3009 a107 04020141 020108", Some("Ł")),
        ("9f a10b 020101 020100 8003 410a42", Some("AB")),
        ("9f a10a 020101 020100 8202 4869", None),
        ("9f a108 020101 020100 8400", None),
        ("9f a10a 020101 020100 8009 4869", None),
    ] {
        assert_eq!(s.stack.name_in(&message(&facility(contents))).as_deref(), name, "{contents}");
    }
    for (name, fitting) in [("ü".repeat(80), 50), ("Ł".repeat(80), 25)] {
        let mut sent = message("0802 0001 62");
        sent.elements = s.stack.name_elements(Party::Calling, &name);
        assert_eq!(s.stack.name_in(&sent).unwrap().chars().count(), fitting);
    }
}

#[test]
fn another_service_is_rejected_unless_its_sender_wants_silence() {
    let mut s = tie_line();
    let call = s.active(1);
    s.send(&facility("9f aa06800100820100 8b0100 a106 020107 020115"));
    s.send(&facility("91 a10a 020108 020101 8002 4869"));
    s.send(&facility("9f aa06800100820100 a106 020109 020115"));
    s.want("0802 8001 62 1c11 9f aa06800100820100 a406 020109 810101");
    assert_eq!(s.next(), None);
    assert_eq!(s.stack.request_uus(s.now, call), Err(Error::NotAvailable));
}
