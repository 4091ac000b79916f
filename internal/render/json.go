package render

import (
	"encoding/json"
	"io"

	"github.com/msrfs/msrfs/internal/report"
)

// StatusJSON writes a status as one JSON object, indented or on one line. Its
// lists are never null.
func StatusJSON(w io.Writer, v View, indent bool) error {
	return newEncoder(w, indent).Encode(v.object())
}

// StatusesJSON is StatusJSON for an array of them.
func StatusesJSON(w io.Writer, views []View, indent bool) error {
	objects := []statusObject{}
	for _, v := range views {
		objects = append(objects, v.object())
	}
	return newEncoder(w, indent).Encode(objects)
}

type statusObject struct {
	report.Status
	MountPoint string `json:"mount_point"`
	LogPath    string `json:"log"`
}

func (v View) object() statusObject {
	s := v.Status
	s.Name = UTF8(s.Name)
	s.DamagedFiles = allUTF8(s.DamagedFiles)
	s.Problems = allUTF8(s.Problems)
	s.Warnings = allUTF8(s.Warnings)
	s.Findings = append([]report.Finding{}, s.Findings...)
	for i, f := range s.Findings {
		s.Findings[i].Disk, s.Findings[i].Message = UTF8(f.Disk), UTF8(f.Message)
	}
	s.Advice = v.steps()
	for i, step := range s.Advice {
		s.Advice[i] = report.Step{Why: UTF8(step.Why), Command: allUTF8(step.Command), Reconnect: UTF8(step.Reconnect)}
	}
	s.Work = append([]report.Work{}, s.Work...)
	s.Disks = append([]report.Disk{}, s.Disks...)
	for i, d := range s.Disks {
		s.Disks[i].Path, s.Disks[i].Reason, s.Disks[i].ReplacedBy = UTF8(d.Path), UTF8(d.Reason), UTF8(d.ReplacedBy)
	}
	return statusObject{s, UTF8(v.MountPoint), UTF8(v.LogPath)}
}

// EventJSON writes an event as one line of JSON.
func EventJSON(w io.Writer, e report.Event) error {
	e.Disk, e.Message = UTF8(e.Disk), UTF8(e.Message)
	return newEncoder(w, false).Encode(e)
}

func newEncoder(w io.Writer, indent bool) *json.Encoder {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	if indent {
		encoder.SetIndent("", "  ")
	}
	return encoder
}

func allUTF8(texts []string) []string {
	valid := make([]string, len(texts))
	for i, text := range texts {
		valid[i] = UTF8(text)
	}
	return valid
}
