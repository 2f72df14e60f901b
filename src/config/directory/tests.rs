use std::path::Path;

use super::*;
use crate::config::Document;

const SITE: &str = "gateway.country = 'de'
    dialling.abbreviations = { 7 = 1107 }
    ddi = [{ first_number = '30555100', first_ssi = 1100, count = 100 }]";

const PLAIN: &str = "name,kind,identity,number,short code,pin
Werkstatt Süd,radio,2200101,30555201,51,
Night shift,group,9000001,30555290,9,yes
On call,phone,,040555012,,070412
";

fn site(octets: &[u8]) -> Result<Config, String> {
    let mut config =
        Config::read(&Document::new(Path::new("site"), SITE.as_bytes()).unwrap()).unwrap();
    read(&mut config, octets).map_err(|error| format!("{error:#}"))?;
    Ok(config)
}

#[track_caller]
fn assert_is_plain(octets: &[u8]) {
    let Config { directory, ddi, gateway, .. } = site(octets).unwrap();
    let radio = "2200101".parse().unwrap();
    assert_eq!(directory.rows().len(), 3);
    assert_eq!(directory.name_of(Some(radio)).unwrap(), "Werkstatt Süd");
    assert_eq!(ddi.identity("30555201"), Some(radio));
    assert_eq!(ddi.number(radio).unwrap().as_str(), "30555201");
    assert_eq!(directory.by_short_code("51").unwrap().identity, Some(radio));
    assert!(
        directory.by_short_code("9").unwrap().asks_for_pin && !directory.rows()[0].asks_for_pin
    );
    assert_eq!(directory.by_pin("070412").unwrap().name.as_deref(), Some("On call"));
    assert!(directory.by_pin("70412").is_none());
    assert!(directory.by_number(&gateway, &"+4940555012".parse().unwrap()).is_some());
}

#[test]
fn a_file_is_read_as_people_save_it() {
    let german = "Radios, October;;;;;;\r\n\r\nPIN;Notes;Short-Code;NUMBER;Identity;Kind;Name\r\n\
        ;\"two\r\nlines\";51.0;30 555-201;2.200.101;Radio ; Werkstatt\u{A0}Süd\r\n;;;;;;\r\n;;;;;;Groups\r\n\
        X;;9;30555290.0;9 000 001;GROUP;Night shift\r\n'070412;;-;\"=\"\"040 555012\"\"\";;;On call\r\n";
    for text in
        [PLAIN, german, &PLAIN.replace(',', "\t"), &PLAIN.replace(',', " | ").replace('\n', "\r")]
    {
        assert_is_plain(text.as_bytes());
        assert_is_plain(format!("\u{FEFF}{text}").as_bytes());
        assert_is_plain(&encoding_rs::WINDOWS_1252.encode(text).0);
        let utf16 = format!("\u{FEFF}{text}");
        assert_is_plain(&utf16.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    }
}

/// A workbook with a sheet for each text. Digits with no 0 in front become numbers.
fn workbook(sheets: &[&str]) -> Vec<u8> {
    let mut workbook = rust_xlsxwriter::Workbook::new();
    for text in sheets {
        let sheet = workbook.add_worksheet();
        for (row, line) in (2..).zip(text.lines()) {
            for (column, cell) in (1..).zip(line.split(',')) {
                match cell.parse::<f64>() {
                    Ok(number) if !cell.starts_with('0') => sheet.write(row, column, number),
                    _ => sheet.write(row, column, cell),
                }
                .unwrap();
            }
        }
    }
    workbook.save_to_buffer().unwrap()
}

#[test]
fn every_sheet_of_a_workbook_that_has_a_header_is_read() {
    let (radios, phones) = PLAIN.split_once("On call").unwrap();
    let phones = format!("{}\nOn call{phones}", PLAIN.lines().next().unwrap());
    assert_is_plain(&workbook(&["Read me first", radios, &phones]));
    let error = site(&workbook(&["name,identity\nFar,9011638300004711"])).unwrap_err();
    assert!(error.starts_with("row 4 of sheet \"Sheet1\": the spreadsheet has made"), "{error}");
    assert!(site(b"PK\x03\x04 broken").unwrap_err().contains("xlsx"));
}

#[test]
fn a_doubt_names_its_row_and_its_cause() {
    for (row, cause) in [
        ("A,radio,12,3.06E+07,,", "row 6: the spreadsheet has made the number `3.06E+07`"),
        ("A,radio,12,3055.50,,", "row 6: the number `3055.50` looks like a decimal"),
        ("A,radio,12.34.5,,,", "row 6: the identity `12.34.5`"),
        ("A,radoi,12,,,", "row 6: `kind`: unknown value `radoi`; did you mean `radio`?"),
        ("Total:,,11200102,,,", "row 6: it looks like a row of totals"),
        ("A,group,,,,", "row 6: a group needs its identity"),
        ("A,phone,12,,,", "row 6: a phone has no identity"),
        ("A,phone,,,4,", "row 6: a phone's short code needs its number"),
        ("A,phone,,,,815", "row 6: a PIN is 4 to 12 digits; if it began with 0"),
        ("Smith, A,phone,,,,1234", "row 6 has more cells than the header"),
        ("\"A,radio,12,,,\nB,radio,13,,,", "row 6: a quote is not closed"),
        ("A,radio,2200101,,,", "row 2 and row 6 have the same identity"),
        ("A,phone,,+49 40 555012,,", "row 4 and row 6 have the same number"),
        ("A,radio,12,,51,", "row 2 and row 6 have the same short code"),
        ("A,phone,,,,070412", "row 4 and row 6 have the same PIN"),
        ("A,radio,12,,7,", "row 6: the short code 7 is in `abbreviations`"),
        ("A,radio,51,,,", "row 2: the short code 51 is the identity of row 6"),
        ("A,radio,12,30555000,,", "row 6: 30555000 is the gateway's own number"),
        ("A,radio,12,30555150,,", "row 6: its number overlaps 30555100 to 30555199"),
        (
            "A,radio,12,305552011,,",
            "row 6: its number begins with, or is the beginning of, that of row 2",
        ),
        ("name,number,Name", "row 6: two columns are called \"Name\""),
    ] {
        let error = site(format!("{PLAIN}\n{row}").as_bytes()).unwrap_err();
        assert!(error.starts_with(cause), "{row}: {error}");
        assert!(!error.contains("815") && !error.contains("070412"), "{error}");
    }
    assert!(site(b"a,b\n1,2").unwrap_err().starts_with("no row is a header"));
    assert!(site(b"identity,pin\n1,yes").unwrap_err().starts_with("row 2 asks for a PIN"));
}

#[test]
fn a_row_may_name_a_radio_of_a_block_or_of_another_network() {
    let config =
        site(b"name,identity,number\nFive,1105,30555105\nFar,9011638300001105,30555300").unwrap();
    let far = "9011638300001105".parse().unwrap();
    assert_eq!(config.ddi.identity("30555300"), Some(far));
    assert_eq!(config.ddi.number(far).unwrap().as_str(), "30555300");
    assert_eq!(config.ddi.number("1105".parse().unwrap()).unwrap().as_str(), "30555105");
}
