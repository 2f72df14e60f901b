#![doc = include_str!("../README.md")]
#![allow(unsafe_code, reason = "this crate is the interface to a C library")]

use std::ffi::{c_int, c_void};
use std::path::{Path, PathBuf};
use std::ptr::NonNull;
use std::sync::Arc;

use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

/// The samples of one frame: 30 ms at 8 kHz.
pub const SAMPLES: usize = 240;

/// One frame: 137 bits, most significant first, and 7 of padding.
pub type Coded = [u8; 18];

/// Why the codec cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file is missing, or is no library for this machine.
    #[error("cannot load the speech codec {}: {reason}", path.display())]
    #[non_exhaustive]
    Load {
        /// The library.
        path: PathBuf,
        /// In the system's words.
        reason: String,
    },
    /// It is some other library.
    #[error("{} is not the TETRA speech codec: it lacks the function `{name}`", path.display())]
    #[non_exhaustive]
    Function {
        /// The library.
        path: PathBuf,
        /// The first function that is missing.
        name: &'static str,
    },
    /// The library gave a null pointer for a new state.
    #[error("the speech codec has no memory for another call")]
    Memory,
}

type Create = unsafe extern "C" fn() -> *mut c_void;

#[derive(Debug)]
struct Functions {
    create_encoder: Create,
    create_decoder: Create,
    encode: unsafe extern "C" fn(*mut c_void, *const i16, *mut u8),
    decode: unsafe extern "C" fn(*mut c_void, *const u8, *mut i16, c_int),
    destroy: unsafe extern "C" fn(*mut c_void),
    /// The pointers above are valid for as long as this is open.
    _library: Library,
}

/// The loaded library. It stays loaded until its last clone, encoder and decoder are dropped.
#[derive(Clone, Debug)]
pub struct Codec(Arc<Functions>);

impl Codec {
    /// Loads the library. A name without a folder is looked for among the system's libraries.
    ///
    /// This runs the library's code, so the file must be as trusted as the program itself.
    pub fn load(path: &Path) -> Result<Self, Error> {
        // SAFETY: the library's initialisers are trusted, as stated above. RTLD_NOW makes a symbol
        // that it cannot resolve an error here, and not an abort in the first call.
        let opened = unsafe { Library::open(Some(path), RTLD_NOW | RTLD_LOCAL) };
        let library = opened.map_err(|error| {
            let reason = std::error::Error::source(&error).unwrap_or(&error).to_string();
            let reason = reason.trim_start_matches(&format!("{}: ", path.display())).to_owned();
            Error::Load { path: path.to_owned(), reason }
        })?;
        macro_rules! function {
            ($name:literal) => {
                // SAFETY: the field's type is the function's signature in the README.
                *unsafe { library.get($name) }
                    .map_err(|_| Error::Function { path: path.to_owned(), name: $name })?
            };
        }
        Ok(Self(Arc::new(Functions {
            create_encoder: function!("tetra_encoder_create"),
            create_decoder: function!("tetra_decoder_create"),
            encode: function!("tetra_encode"),
            decode: function!("tetra_decode"),
            destroy: function!("tetra_codec_destroy"),
            _library: library,
        })))
    }

    /// An encoder for one stream of speech.
    pub fn encoder(&self) -> Result<Encoder, Error> {
        self.create(self.0.create_encoder).map(Encoder)
    }

    /// A decoder for one stream of speech.
    pub fn decoder(&self) -> Result<Decoder, Error> {
        self.create(self.0.create_decoder).map(Decoder)
    }

    fn create(&self, create: Create) -> Result<State, Error> {
        // SAFETY: it takes no arguments, and `self` keeps the library open.
        let pointer = NonNull::new(unsafe { create() }).ok_or(Error::Memory)?;
        Ok(State { pointer, functions: self.0.clone() })
    }
}

#[derive(Debug)]
struct State {
    pointer: NonNull<c_void>,
    functions: Arc<Functions>,
}

// SAFETY: a state is plain memory with one owner, and the library ties it to no thread.
unsafe impl Send for State {}

impl Drop for State {
    fn drop(&mut self) {
        // SAFETY: this library made the state, and nothing uses it after this.
        unsafe { (self.functions.destroy)(self.pointer.as_ptr()) }
    }
}

/// Encodes one stream of speech.
#[derive(Debug)]
pub struct Encoder(State);

impl Encoder {
    /// Encodes the stream's next frame.
    pub fn encode(&mut self, samples: &[i16; SAMPLES]) -> Coded {
        let (State { pointer, functions }, mut coded) = (&self.0, Coded::default());
        // SAFETY: the state is an encoder's and borrowed uniquely, and both arrays hold a frame.
        unsafe { (functions.encode)(pointer.as_ptr(), samples.as_ptr(), coded.as_mut_ptr()) };
        coded
    }
}

/// Decodes one stream of speech.
#[derive(Debug)]
pub struct Decoder(State);

impl Decoder {
    /// Decodes the stream's next frame.
    pub fn decode(&mut self, coded: &Coded) -> [i16; SAMPLES] {
        let (State { pointer, functions }, mut samples) = (&self.0, [0; SAMPLES]);
        // SAFETY: the state is a decoder's and borrowed uniquely, and both arrays hold a frame.
        unsafe { (functions.decode)(pointer.as_ptr(), coded.as_ptr(), samples.as_mut_ptr(), 0) };
        samples
    }
}
