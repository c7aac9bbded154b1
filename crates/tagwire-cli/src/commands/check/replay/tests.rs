//! The transcripts in tests/transcripts, and what a replay makes of altered ones.

use std::fs;

use super::replay;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/transcripts");

fn simulated(protocol: &str) -> String {
    fs::read_to_string(format!("{FOLDER}/simulated-{protocol}.txt")).unwrap().replace('\r', "")
}

async fn failure(text: &str) -> String {
    format!("{:#}", replay(text.as_bytes()).await.unwrap_err())
}

#[tokio::test(start_paused = true)]
async fn every_transcript_in_the_folder_is_replayed() {
    let (mut replayed, mut failures) = (0, Vec::new());
    for entry in fs::read_dir(FOLDER).unwrap().map(Result::unwrap) {
        if entry.file_name().to_string_lossy().starts_with('.') || entry.path().is_dir() {
            continue;
        }
        match replay(&fs::read(entry.path()).unwrap()).await {
            Ok(_) => replayed += 1,
            Err(error) => failures.push(format!("{}: {error:#}", entry.path().display())),
        }
    }
    assert!(failures.is_empty() && replayed >= 4, "{}", failures.join("\n"));
}

/// The SDK now sends other requests than when these were recorded, so they cannot be replayed. They must still open,
/// and all their frames must decode.
#[test]
fn transcripts_of_earlier_releases_open_and_decode() {
    use tagwire::Protocol;
    use tagwire_proto::{Decoded, Resync, dl990, feig, rr9036, sl500};

    /// The numbers of sound frames, and of damaged ones.
    fn count<D: Resync + Default>(bytes: &[u8]) -> (usize, usize) {
        let (mut decoder, mut buffer) = (D::default(), bytes.into());
        let items: Vec<_> =
            std::iter::from_fn(|| decoder.decode_eof(&mut buffer).unwrap()).collect();
        let sound = items.iter().filter(|it| matches!(it, Decoded::Frame(_))).count();
        (sound, items.len() - sound)
    }

    let files: Vec<_> =
        fs::read_dir(format!("{FOLDER}/earlier")).unwrap().map(|it| it.unwrap().path()).collect();
    assert!(files.len() >= 5);
    for path in files {
        let script =
            super::script::parse(&fs::read(&path).unwrap(), tokio::io::duplex(1).0).unwrap();
        let traffic = || script.steps.iter().flat_map(|step| &step.traffic);
        let bytes = |is_request| -> Vec<u8> {
            traffic()
                .filter(|it| it.is_request == is_request)
                .flat_map(|it| it.bytes.clone())
                .collect()
        };
        let (sent, received) = (&bytes(true), &bytes(false));
        let (requests, replies) = match script.endpoint.protocol() {
            Protocol::Feig => {
                (count::<feig::RequestDecoder>(sent), count::<feig::ReplyDecoder>(received))
            }
            Protocol::Rr9036 => {
                (count::<rr9036::RequestDecoder>(sent), count::<rr9036::ReplyDecoder>(received))
            }
            Protocol::Sl500 => {
                (count::<sl500::RequestDecoder>(sent), count::<sl500::ReplyDecoder>(received))
            }
            _ => (count::<dl990::RequestDecoder>(sent), count::<dl990::ReplyDecoder>(received)),
        };
        let (name, sent) =
            (path.display().to_string(), traffic().filter(|it| it.is_request).count());
        assert!(sent > 30 && requests == (sent, 0), "{name}");
        // An RR9036 begins with four bytes that are no frame.
        assert!(
            replies.0 + 5 >= sent && (replies.1 <= 1 || name.contains("faulty")),
            "{name}: {replies:?} of {sent}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn it_survives_editors_and_trimming() {
    let text = simulated("sl500");
    let steps = text.split("\nstep ").skip(1).filter(|it| !it.contains("secret")).count();
    let windows = format!("\u{FEFF}{}", text.replace('\n', " \r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for file in [text.as_bytes(), windows.as_bytes(), &utf16] {
        assert_eq!(replay(file).await.unwrap(), steps);
    }
    let kept = text.split("\n\n").filter(|it| !it.starts_with("step read-all"));
    let trimmed = kept.collect::<Vec<_>>().join("\n\n");
    assert_eq!(replay(trimmed.as_bytes()).await.unwrap(), steps - 1);
    let cut = text.replace("step identify\n", "step identify\n900.0 ! the connection was lost\n");
    assert_eq!(replay(cut.as_bytes()).await.unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn any_altered_request_or_reply_fails_it() {
    for protocol in ["feig", "rr9036", "sl500", "dl990"] {
        let text = simulated(protocol);
        let (before, steps) = text.split_once("step identify").unwrap();
        // Not in the steps with a secret, which are not replayed.
        let steps = steps.split("\n\n").filter(|it| !it.contains("secret"));
        let steps = steps.collect::<Vec<_>>().join("\n\n");
        let frames = steps.match_indices(" < ").chain(steps.match_indices(" > "));
        assert!(frames.clone().count() > 30);
        for (start, _) in frames {
            // The second byte, which every protocol checks.
            let (mut altered, digit) = (steps.clone(), start + 6);
            let other = if steps.as_bytes()[digit] == b'1' { "2" } else { "1" };
            altered.replace_range(digit..=digit, other);
            let result = replay(format!("{before}step identify{altered}").as_bytes()).await;
            assert!(result.is_err(), "{protocol}: {:?}", steps.split_at(start).1.lines().next());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_sound_reply_with_other_content_fails_it() {
    // "RDM810" becomes "RDM801", which has the same checksum.
    let altered = simulated("dl990").replace("52444D383130", "52444D383031");
    let message = failure(&altered).await;
    assert!(
        message.contains("step identify was passed") && message.contains("RDM801"),
        "{message}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_damaged_file_is_refused_with_its_line() {
    let start = "tagwire-transcript 1\nreader dl990\nstep open\n";
    for (text, wanted) in [
        ("", "line 1: a transcript begins with"),
        ("tagwire-transcript 2", "line 1: format \"2\" is not known"),
        ("tagwire-transcript 1\nreader nfc", "line 2: \"nfc\" is no reader's scheme"),
        ("tagwire-transcript 1\nstep open", "line 2: the line `reader` is missing"),
        ("tagwire-transcript 1\nreader feig\nstep beep", "line 3: this reader has no step"),
        ("tagwire-transcript 1\nreader feig", "no step has frames"),
        (&format!("{start}1 > 02G0"), "line 4: 'G' is not a hex digit"),
        (&format!("{start}NaN > 02"), "line 4: \"NaN\" is no keyword and no time"),
        (&format!("{start}1 = passed {{"), "line 4: the facts are no JSON object"),
        (&format!("{start}step cards"), "line 4: the step before this one has no result"),
        (&format!("{start}1 > 02"), "the file ends within the step open"),
        (&format!("{start}1 > 02\n2 = passed {{}}"), "line 4: the request is now 020001868703"),
    ] {
        let message = failure(text).await;
        assert!(message.contains(wanted), "{message}");
    }
}
