//! The mail around a patch, as `git am` reads it.

use super::recipients::Recipients;
use crate::git::Identity;
use crate::text::printable;
use jiff::tz::Offset;

/// The fixed first line by which tools know a mailbox of patches.
const ENVELOPE: &str = "From 0000000000000000000000000000000000000000 Mon Sep 17 00:00:00 2001";

/// Mail allows 76 columns for an encoded line; this leaves room for its frame and one character.
const ENCODED_WIDTH: usize = 48;

pub struct Header<'a> {
    pub author: &'a Identity,
    /// Such as `PATCH v2 1/3`.
    pub tag: String,
    pub subject: &'a str,
    pub recipients: &'a Recipients,
}

pub fn mail(fields: &Header, content: &[u8]) -> Vec<u8> {
    // `git am` drops the CR of a raw CRLF, and the patch would no longer apply.
    let needs_encoding = content.contains(&b'\r');
    let mut header = format!(
        "{ENVELOPE}\nFrom: {}\nDate: {}\nSubject: [{}] {}\n",
        mailbox(&fields.author.name, &fields.author.email),
        date(fields.author),
        fields.tag,
        header_text(fields.subject),
    );
    for (field, addresses) in [("To", &fields.recipients.to), ("Cc", &fields.recipients.cc)] {
        let addresses: Vec<String> = addresses
            .iter()
            .map(|it| mailbox(&it.name, &it.email))
            .collect();
        if !addresses.is_empty() {
            header += &format!("{field}: {}\n", addresses.join(",\n    "));
        }
    }
    if needs_encoding || !content.is_ascii() {
        let encoding = if needs_encoding {
            "quoted-printable"
        } else {
            "8bit"
        };
        header += "MIME-Version: 1.0\nContent-Type: text/plain; charset=UTF-8\n";
        header += &format!("Content-Transfer-Encoding: {encoding}\n");
    }
    let content = if needs_encoding {
        &quoted_printable(content)
    } else {
        content
    };
    [header.as_bytes(), b"\n", content].concat()
}

fn date(author: &Identity) -> String {
    let zone: i32 = author.zone.parse().unwrap_or(0);
    let offset = Offset::from_seconds(zone / 100 * 3600 + zone % 100 * 60).unwrap_or(Offset::UTC);
    let time = jiff::Timestamp::from_second(author.time).unwrap_or_default();
    let local = time.to_zoned_datetime(offset.to_time_zone());
    local.strftime("%a, %-d %b %Y %H:%M:%S %z").to_string()
}

fn is_plain(text: &str) -> bool {
    text.bytes().all(|byte| matches!(byte, b' '..=b'~')) && !text.contains("=?")
}

fn mailbox(name: &str, email: &str) -> String {
    match name {
        "" => printable(email).into_owned(),
        _ => format!("{} <{}>", display_name(name), printable(email)),
    }
}

fn display_name(name: &str) -> String {
    if is_plain(name) && name.contains(|c| "()<>[]:;@\\,.\"".contains(c)) {
        return format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\""));
    }
    header_text(name)
}

/// Anything but plain ASCII becomes RFC 2047 encoded words, split between characters.
fn header_text(text: &str) -> String {
    if is_plain(text) {
        return text.to_owned();
    }
    let (mut words, mut word) = (Vec::new(), String::new());
    for character in printable(text).chars() {
        if word.len() >= ENCODED_WIDTH {
            words.push(std::mem::take(&mut word));
        }
        match character {
            'a'..='z' | 'A'..='Z' | '0'..='9' => word.push(character),
            _ => word.extend(
                character
                    .to_string()
                    .bytes()
                    .map(|byte| format!("={byte:02X}")),
            ),
        }
    }
    words.push(word);
    format!("=?UTF-8?q?{}?=", words.join("?=\n =?UTF-8?q?"))
}

fn quoted_printable(content: &[u8]) -> Vec<u8> {
    const LONGEST_LINE: usize = 72;
    let (mut encoded, mut line_start) = (Vec::new(), 0);
    for (at, &byte) in content.iter().enumerate() {
        if byte != b'\n' && encoded.len() - line_start >= LONGEST_LINE {
            encoded.extend(b"=\n");
            line_start = encoded.len();
        }
        let ends_line = content.get(at + 1) == Some(&b'\n');
        match byte {
            b'\n' => {
                encoded.push(byte);
                line_start = encoded.len();
            }
            b' ' | b'\t' if !ends_line => encoded.push(byte),
            b'!'..=b'~' if byte != b'=' => encoded.push(byte),
            _ => encoded.extend(format!("={byte:02X}").bytes()),
        }
    }
    encoded
}
