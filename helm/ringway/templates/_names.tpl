{{/* Cut short, to leave room for "-dashboard". */}}
{{- define "ringway.name" -}}
{{- $name := ternary .Release.Name (printf "%s-ringway" .Release.Name) (contains "ringway" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 53 | trimSuffix "-" -}}
{{- end }}

{{- define "ringway.selector" -}}
app.kubernetes.io/name: ringway
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Not for pods: a new chart version alone must not roll them. */}}
{{- define "ringway.labels" -}}
{{ include "ringway.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | trunc 63 | quote }}
{{- end }}

{{/* A resource's metadata. Takes "root", and optionally "suffix", "namespace", "labels" and "annotations". */}}
{{- define "ringway.metadata" -}}
metadata:
  name: {{ include "ringway.name" .root }}{{ .suffix | default "" }}
  namespace: {{ .namespace | default .root.Release.Namespace | quote }}
  labels:
    {{- merge (include "ringway.labels" .root | fromYaml) (.labels | default dict) | toYaml | nindent 4 }}
  {{- with .annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
