//! Telling how a file's text is encoded.

/// An encoding in which ASCII takes more than a byte, so that it cannot be searched or patched.
#[derive(Clone, Copy)]
pub struct Wide {
    unit: usize,
    big_endian: bool,
}

impl Wide {
    /// Looks only at the first bytes: for a byte order mark, or for ASCII padded with zeros.
    pub fn detect(bytes: &[u8]) -> Option<Self> {
        let (unit, big_endian) = match bytes {
            [0xFF, 0xFE, 0, 0, ..] | [1..=255, 0, 0, 0, 1..=255, 0, 0, 0, ..] => (4, false),
            [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=255, 0, 0, 0, 1..=255, ..] => (4, true),
            [0xFF, 0xFE, ..] | [1..=255, 0, _, 0, ..] | [1..=255, 0, _, _, _, 0, ..] => (2, false),
            [0xFE, 0xFF, ..] | [0, 1..=255, 0, _, ..] | [0, 1..=255, _, _, 0, ..] => (2, true),
            _ => return None,
        };
        Some(Self { unit, big_endian })
    }

    pub fn name(self) -> &'static str {
        if self.unit == 2 { "UTF-16" } else { "UTF-32" }
    }

    pub fn decode(self, bytes: &[u8]) -> String {
        let shift_in = |value: u32, &byte: &u8| value << 8 | u32::from(byte);
        let units = bytes.chunks_exact(self.unit).map(|unit| {
            if self.big_endian {
                unit.iter().fold(0, shift_in)
            } else {
                unit.iter().rev().fold(0, shift_in)
            }
        });
        if self.unit == 2 {
            String::from_utf16_lossy(&units.map(|unit| unit as u16).collect::<Vec<_>>())
        } else {
            let character = |unit| char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER);
            units.map(character).collect()
        }
    }
}

/// The text of a file that is only read, in whichever way it was saved. Bytes that are not UTF-8
/// are taken as Latin-1.
pub fn decode(bytes: &[u8]) -> String {
    let text = match Wide::detect(bytes) {
        Some(wide) => wide.decode(bytes),
        None => {
            let mut text = String::with_capacity(bytes.len());
            for chunk in bytes.utf8_chunks() {
                text.push_str(chunk.valid());
                text.extend(chunk.invalid().iter().copied().map(char::from));
            }
            text
        }
    };
    text.trim_start_matches('\u{FEFF}')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}
