//! The loader, with a stand-in for the codec.

use std::path::{Path, PathBuf};
use std::process::Command;

use tetra_isdn_codec::{Codec, SAMPLES};

fn stand_in(name: &str, options: &[&str]) -> PathBuf {
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let mut cc = Command::new("cc");
    cc.args(["-shared", "-fPIC", "tests/toy_codec.c", "-lm", "-o"]).arg(&library).args(options);
    assert!(cc.status().unwrap().success());
    library
}

#[test]
fn a_file_that_is_missing_or_no_library_is_named_once() {
    for path in ["./no-such-codec.so", "./Cargo.toml"] {
        let error = Codec::load(path.as_ref()).unwrap_err().to_string();
        assert!(error.starts_with("cannot load the speech codec"), "{error}");
        assert_eq!(error.matches(path).count(), 1, "{error}");
    }
}

#[test]
#[ignore = "needs a C compiler"]
fn a_missing_function_is_named() {
    let library = stand_in("lacking.so", &["-Dtetra_decode=other"]);
    let error = Codec::load(&library).unwrap_err().to_string();
    assert!(error.ends_with("lacks the function `tetra_decode`"), "{error}");
}

#[test]
#[ignore = "needs a C compiler"]
fn states_outlive_the_handle_and_move_between_threads() {
    let codec = Codec::load(&stand_in("whole.so", &[])).unwrap();
    let (mut encoder, mut decoder) = (codec.encoder().unwrap(), codec.decoder().unwrap());
    drop(codec);
    let tone: [i16; SAMPLES] = std::array::from_fn(|at| [0, 8000, 0, -8000][at % 4]);
    let heard = std::thread::spawn(move || decoder.decode(&encoder.encode(&tone))).join().unwrap();
    assert!(heard.iter().zip(tone).all(|(heard, said)| (heard - said).abs() < 100), "{heard:?}");
}
