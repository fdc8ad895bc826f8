package members

import (
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/xetfs/xetfs/store/ident"
)

var invite = Invite{
	Folder: ident.Folder{1}, Inviter: ann.id, Token: Token{2},
	Addrs: []netip.AddrPort{netip.MustParseAddrPort("192.0.2.1:4001"), netip.MustParseAddrPort("[2001:db8::1]:9")},
}

func TestInviteSurvivesPasting(t *testing.T) {
	s := invite.String()
	for _, text := range []string{s, `"` + s + `"`, "'" + s + "'\n", "“" + s + "”", "`" + s + "`", "<" + s + ">", s[:40] + "\r\n  " + s[40:], s[:9] + "\u200b" + s[9:], strings.ToUpper(s)} {
		if got, err := ParseInvite(text); err != nil || !reflect.DeepEqual(got, invite) {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

func TestBadInviteSaysWhatIsWrong(t *testing.T) {
	s := invite.String()
	cases := map[string]string{"": "not an invite", "~/shared": "not an invite", "xetfs mount --join " + s: "not an invite", "xetfs2-abc": "newer xetfs"}
	// The last letter has bits to spare, so changing it may change nothing.
	for i := len("xetfs1-a"); i < len(s)-1; i++ {
		wrong := "a"
		if s[i] == 'a' {
			wrong = "b"
		}
		cases[s[:i]], cases[s[:i]+wrong+s[i+1:]], cases[s[:i]+s[i+1:]] = "mistyped", "mistyped", "mistyped"
	}
	for text, want := range cases {
		if _, err := ParseInvite(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestOfferRunsOutAndExpires(t *testing.T) {
	now := time.Unix(1000, 0)
	token, offer := NewOffer(Reader, now, 2)
	offers := []Offer{offer}
	for i, step := range []struct {
		token Token
		at    time.Time
		want  error
	}{{Token{}, now, errInviteUnknown}, {token, now.Add(1), errInviteExpired}, {token, now, nil}, {token, now, nil}, {token, now, errInviteUsed}} {
		if role, err := Redeem(offers, step.token, step.at); !errors.Is(err, step.want) || (role == Reader) != (err == nil) {
			t.Errorf("step %d: %s, %v", i, role, err)
		}
	}
}

func FuzzInviteRoundTrips(f *testing.F) {
	f.Add(invite.String())
	f.Add(Invite{}.String())
	f.Fuzz(func(t *testing.T, text string) {
		if inv, err := ParseInvite(text); err == nil && !reflect.DeepEqual(must(ParseInvite(inv.String())), inv) {
			t.Fatalf("%v changed", inv)
		}
	})
}
