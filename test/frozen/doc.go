// Package frozen holds volumes and a stream that earlier builds wrote, and tests that
// every build still reads them. A failure here means that the format changed:
// mend the code, and leave the archives alone.
//
// The files named reader* are a second reader, which follows docs/format.md and
// uses nothing of msrfs, to keep that page true.
package frozen
