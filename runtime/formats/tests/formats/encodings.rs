use bumpless_formats::decode;

use crate::projects::FULL;
use crate::support::{Folder, declarations, places};
use crate::xml::COUNTER;

/// The text as editors save it.
fn saved(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    vec![
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        text.chars().map(|character| character as u8).collect(),
        text.replace('\n', "\r").into_bytes(),
        marked.into_bytes(),
    ]
}

#[test]
fn a_project_loads_from_any_folder_in_any_encoding() {
    for (project, block) in saved(FULL).into_iter().zip(saved(COUNTER)) {
        let folder = Folder::with(&[]);
        folder.write("Kläranlage 水/Project.RON", project);
        folder.write("Kläranlage 水/Zähler.FBT", block);
        let project = folder.project("Kläranlage 水");
        assert_eq!((project.name.as_str(), project.types), ("Kläranlage", declarations(COUNTER)));
    }
}

#[test]
fn a_declared_code_page_counts_unless_the_bytes_are_utf_8() {
    let declaration = "<?xml version='1.0' encoding='windows-1251'?>";
    for bytes in [&b"\xc6"[..], "Ж".as_bytes()] {
        let file = decode("a", &[declaration.as_bytes(), bytes].concat()).unwrap();
        assert_eq!(file.text(), format!("{declaration}Ж"));
    }
    assert_eq!(decode("a", b"\x80").unwrap().text(), "€");
}

#[test]
fn bytes_that_are_no_text_are_refused() {
    for (bytes, expected) in [
        (&b"\xef\xbb\xbfa\nb\xff"[..], "E0102 2:2"),
        (b"\x7fELF\0\0\x01", "E0102 1:5"),
        (b"\xc3\xa4 \xe4", "E0102 1:3"),
    ] {
        assert_eq!(places(&[decode("a", bytes).unwrap_err()]), [expected]);
    }
}
