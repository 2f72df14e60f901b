//! What the air does to speech: the codec's two halves in a row, for a replay.

use std::collections::VecDeque;

use codec::{Codec, Decoder, Encoder, SAMPLES};

/// One direction of one radio. It delays speech by 30 ms, beside the codec's own 5 ms.
pub struct Air {
    encoder: Encoder,
    decoder: Decoder,
    said: Vec<i16>,
    heard: VecDeque<i16>,
}

impl Air {
    pub fn new(codec: &Codec) -> Result<Self, codec::Error> {
        let (encoder, decoder) = (codec.encoder()?, codec.decoder()?);
        Ok(Self { encoder, decoder, said: Vec::new(), heard: [0; SAMPLES].into() })
    }

    /// Replaces what is said with what is heard.
    pub fn pass(&mut self, samples: &mut [i16]) {
        for sample in samples {
            self.said.push(*sample);
            if let Ok(frame) = self.said[..].try_into() {
                self.heard.extend(self.decoder.decode(&self.encoder.encode(frame)));
                self.said.clear();
            }
            *sample = self.heard.pop_front().expect("a frame's worth is kept in hand");
        }
    }
}
