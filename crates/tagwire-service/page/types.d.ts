// The JSON of the routes that the page uses, as far as the page needs it. Only the type checker reads this file.

type AlarmState = "on" | "off" | "neither" | "mixed" | "unknown";

interface Health {
  reader: string;
  state: "starting" | "online" | "offline";
  cause: string | null;
  journal_error?: string;
}

interface Switch {
  barcode: string;
  alarm: boolean;
  state: "done" | "pending" | "failed" | "overruled";
  missing: number[];
  message?: string;
}

interface DeskSet {
  item: string;
  owner: string | null;
  parts: number;
  complete: boolean;
  missing: number[];
  duplicate: boolean;
  foreign: boolean;
  held_back: boolean;
  alarm: boolean | null;
  alarm_state: AlarmState;
  tags: { uid: string }[];
}

interface Stack {
  online: boolean;
  settled: boolean;
  whole_field: boolean;
  sets: DeskSet[];
  patrons: { uid: string; item: string }[];
  others: { uid: string; kind: "unread" | "unreadable" | "blank" | "damaged" | "no-item"; message?: string }[];
  pending: Switch[];
}

type Content =
  | { type: "item"; id: string; owner: string | null; part: number; parts: number }
  | { type: "ndef"; records: string[] }
  | { type: "damaged"; problem: string }
  | { type: "blank" | "partial" | "unknown" };

interface JournalEvent extends Partial<Switch> {
  id: number;
  event: string;
  reader?: string;
  time: string;
  read_time?: string;
  uid?: string;
  content?: Content;
}

interface ReaderNow {
  online: boolean | null;
  tags: Record<string, JournalEvent>;
}

interface Overview {
  desks: Record<string, Stack>;
  gates: string[];
}

/** What one line of a reader's list shows. */
interface Line {
  /** Stays the same for as long as the line means the same thing. */
  key: string;
  title: string;
  note: string;
  isWarning?: boolean;
  alarm?: AlarmState;
  /** Missing if the thing has no alarm that can be switched. */
  setAlarm?: (alarm: boolean) => Promise<void>;
}
