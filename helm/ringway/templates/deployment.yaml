{{- include "ringway.check" . -}}
apiVersion: apps/v1
kind: Deployment
{{ include "ringway.metadata" (dict "root" .) }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ int .Values.replicaCount }}
  {{- end }}
  strategy:
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 25%
  selector:
    matchLabels:
      {{- include "ringway.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "ringway.selector" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- /* Without this, the cluster autoscaler would keep every node that has one of these pods. */}}
        {{- $evictable := ternary dict (dict "cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes" "tmp") (empty .Values.tmpSizeLimit) }}
        {{- merge (dict "checksum/restart" (include "ringway.restartChecksum" .)) .Values.podAnnotations $evictable | toYaml | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ .Values.shutdown.terminationGracePeriodSeconds | default (include "ringway.leastGracePeriod" .) | int }}
      {{- with .Values.podSecurityContext }}
      securityContext:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- range $field, $value := pick .Values "serviceAccountName" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- if $value }}
      {{- dict $field $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      {{- with .Values.spread.topologyKeys }}
      topologySpreadConstraints:
        {{- range . }}
        - topologyKey: {{ quote . }}
          maxSkew: 1
          whenUnsatisfiable: {{ $.Values.spread.whenUnsatisfiable }}
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              {{- include "ringway.selector" $ | nindent 14 }}
        {{- end }}
      {{- end }}
      containers:
        - {{ include "ringway.container" . | indent 10 | trim }}
      volumes:
        - name: config
          configMap:
            name: {{ include "ringway.name" . | quote }}
        {{- range $index, $name := include "ringway.mountedSecrets" . | fromJsonArray }}
        - name: secret-{{ $index }}
          secret:
            secretName: {{ quote $name }}
        {{- end }}
        {{- with .Values.tmpSizeLimit }}
        - name: tmp
          emptyDir:
            sizeLimit: {{ quote . }}
        {{- end }}
